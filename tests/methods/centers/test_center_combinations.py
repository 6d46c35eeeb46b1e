import numpy as np
import pandas as pd
import pytest

import survnb as sn

FORMULA = "Surv(days, died) ~ age"


@pytest.fixture
def listed():
    i = np.arange(300)
    return pd.DataFrame({"days": 1 + i * 37 % 400, "died": i % 2, "c": i % 3, "age": i % 7})


@pytest.mark.parametrize("term", ["strata(c)", "C(c)"])
def test_a_reference_that_adjusts_for_the_center_says_so(listed, term):
    earlier = sn.cox(f"{FORMULA} + {term}", listed)
    with pytest.warns(sn.DataWarning, match="its own past"):
        sn.center_ratios(FORMULA, listed, center="c", tau=300, reference=earlier)


def test_a_window_does_not_inflate_the_share_represented(listed):
    window = sn.center_ratios(FORMULA, listed, center="c", after=150, tau=250, censoring="~ 1")
    assert "; 100% of the cohort represented" in repr(window)
    with pytest.raises(sn.DataError, match="between after = 150 and t = 60"):
        window.table(t=60)
    with pytest.raises(ValueError, match="without censoring="):
        window.tiers()
