import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.profiling.wording import Event

LEAVING = "leave follow-up early"


def registry(seed, leaving, dying=0.2, centers=30, size=60):
    rng, center = np.random.default_rng(seed), np.repeat(np.arange(centers), size)
    death, left = (rng.exponential(1 / np.resize(r, centers)[center]) for r in (dying, leaving))
    end = np.minimum(left, rng.uniform(1, 5, len(center)))
    return pd.DataFrame({"center": center, "time": np.minimum(death, end), "died": death < end})


def fit(data, **options):
    return sn.center_ratios("Surv(time, died) ~ 1", data, center="center", **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize("dying", [0.2, [0.05, 0.5]])
def test_equal_rates_of_leaving_raise_no_note(dying):
    assert not any(LEAVING in repr(fit(registry(seed, 0.2, dying))) for seed in range(10))


def test_unequal_rates_of_leaving_raise_a_note_unless_allowed_for():
    data = registry(0, [0.03, 0.3])
    result = fit(data, tau=3)
    assert LEAVING in repr(result)
    assert LEAVING not in repr(replace(result, _weighted=True))
    assert LEAVING not in repr(replace(result, _accounted=~data["died"].to_numpy()))


@pytest.mark.parametrize(
    "names", ["injury injuries", "graft loss graft losses", "metastasis metastases"]
)
def test_plurals(names):
    words = names.split()
    one, many = " ".join(words[: len(words) // 2]), " ".join(words[len(words) // 2 :])
    assert Event(one).many == many


@pytest.mark.slow
@pytest.mark.parametrize("measure", ["srr", "smr", "cumulative_hazard_ratio"])
def test_no_death_is_left_in_a_report_on_admissions(measure, tmp_path):
    result = fit(registry(0, 0.2, size=15), event_name="admission")
    page = result.report(tmp_path / "r.html", measure, suppress_below=3).read_text("utf-8")
    ax, table = result.funnel(measure), result.table(measure)
    text = page + repr(result) + ax.get_xlabel() + ax.get_ylabel() + str(table.attrs)
    assert "Admissions" in page
    assert not re.findall(r"(?i).{0,30}\b(?:deaths?|mortality|die|has died)\b", text)


@pytest.mark.filterwarnings("ignore::survnb.DataWarning")
@pytest.mark.parametrize(
    "call", [sn.center_ratios, sn.center_risks, sn.center_survival_ratios, sn.center_mean_survival]
)
def test_the_event_can_be_named_after_the_fit(call):
    def words(result):
        return repr(result), result.table().attrs, result._measures, result.event_name

    data = registry(0, 0.2, [0.1, 0.4], centers=6).assign(age=np.arange(360) % 40 + 30)
    more = {"age": "age"} if call is sn.center_mean_survival else {}
    named, later, other = (
        call("Surv(time, died) ~ 1", data, center="center", tau=3, **more, event_name=name)
        for name in ("graft loss", None, None)
    )
    assert words(later) != words(named)
    later.event_name = "graft loss"
    assert words(later) == words(named) and other.event_name == "death"
    with pytest.raises(ValueError, match="noun in the singular"):
        later.event_name = ""
