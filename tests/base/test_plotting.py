"""Boxes, and legends that a plain savefig keeps whole."""

import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.base.plotting import draw_replicates

pytestmark = pytest.mark.filterwarnings("error::matplotlib.MatplotlibDeprecationWarning")


@pytest.fixture(scope="module")
def plots():
    rng, sizes = np.random.default_rng(0), [1] * 12 + [60] * 120
    center = np.repeat(np.arange(len(sizes)), sizes)
    life = rng.exponential(np.exp(rng.normal(0, 0.5, len(sizes)))[center])
    d = pd.DataFrame({"t": life.clip(max=1), "e": life < 1, "center": center, "x": center % 2})
    ratios = sn.center_ratios("Surv(t, e) ~ 1", d, center="center")
    fit, few = sn.rmst_regression("Surv(t, e) ~ x", d, tau=1), d[::50]
    scores = {
        f"A method with a long name, {k}": sn.transplant_benefit(fit, fit, few) for k in "abcde"
    }
    exits = sn.cumulative_incidence(
        "Surv(t, e)", d.assign(transplanted=~d.e), competing="transplanted"
    )
    return {
        "funnel": lambda ax: ratios.funnel(ax=ax, outer=0.998),
        "caterpillar": lambda ax: ratios.plot(ax=ax),
        "benefit": sn.compare_benefit(scores).plot,
        "stacked": exits.plot_stacked,
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", ["funnel", "caterpillar", "benefit", "stacked"])
@pytest.mark.parametrize("size", [None, (4.5, 3)])
def test_a_saved_figure_holds_its_legend(plots, name, size):
    ax = plots[name](size and plt.subplots(figsize=size)[1])
    ax.figure.savefig(io.BytesIO())
    legend, page = ax.get_legend().get_window_extent(), ax.figure.bbox
    assert (legend.min >= 0).all() and (legend.max <= page.max).all()


def test_boxes_span_the_quartiles_of_the_finite_values():
    ax = draw_replicates(pd.Series([1, 2, 3, 4, 5, np.nan, 7, 9], list("bbbbbbaa")), "x")
    spans = [box.get_path().get_extents().intervalx.tolist() for box in ax.patches]
    assert spans == [[2, 4], [7.5, 8.5]] and ax.yaxis_inverted()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["b", "a"]
