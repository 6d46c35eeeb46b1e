"""Every public call that reads a formula, in one shape, for the tests that hold for all of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

import survnb as sn

WEIGHTED = {"censoring": "~ age"}


def registry():
    """240 synthetic patients, with times in tenths and follow-up that closes at 6."""
    rng = np.random.default_rng(0)
    age, sex = rng.normal(55, 10, 240).round(1), rng.choice(["female", "male"], 240)
    life = rng.exponential(4 * np.exp(-0.03 * (age - 55) - 0.3 * (sex == "male")))
    exit_ = np.minimum(rng.exponential(12, 240), 6)
    columns = {
        "t": np.ceil(10 * np.minimum(life, exit_)) / 10,
        "died": (life <= exit_).astype(int),
        "x": age + rng.normal(0, 5, 240).round(1),
        "sex": sex,
        "age": age,
        "center": np.array(list("ABCD"))[np.arange(240) % 4],
    }
    return pd.DataFrame(columns).assign(close=6.0, utility=0.8)


@dataclass(frozen=True)
class Call:
    """`fit(left, right, data, unit, **options)` calls the method, and `table` gives its numbers."""

    fit: Callable
    table: Callable
    right: str = "x + sex"
    scales: bool = False  # whether its estimates are in the unit of time
    random: bool = False  # whether the draws depend on the order of the rows
    idle: Callable = lambda option, others: False  # whether an option rightly changes no number
    repeats: Callable = lambda used: True  # whether whole weights equal repeated rows

    def result(self, data, left="Surv(t, died)", right=None, unit=1, **options):
        return self.fit(f"{left} ~ {right or self.right}", data, unit, **options)

    def numbers(self, data, **options):
        table = pd.DataFrame(self.table(self.result(data, **options)))
        return table.filter(["estimate", "se", "z"]).to_numpy(dtype=float)


def competing_only_ends_follow_up(option, others):
    """To a hazard, a competing exit differs from censoring only in not being weighted for."""
    return option == "competing" and "censoring" not in others


def of_a_cause(options):
    """The time alive is not seen after a competing exit, but the time lost to the event is."""
    return WEIGHTED | ({"target": "time_lost"} if "competing" in options else {}) | options


def summary(result):
    return result.summary()


def slopes(result):
    return result.summary().drop(index="Intercept")


def center_table(result):
    return result.table()


def quality_regression(formula, data, unit, tau=3, **options):
    left, right = formula.split("~")
    adjusted = sn.quality_adjusted(left, data, utility="utility", tau=tau * unit, **options)
    return adjusted.regression(f"~ {right}")


CALLS = {
    "cox": Call(
        lambda f, d, u, **o: sn.cox(f, d, **o),
        summary,
        idle=competing_only_ends_follow_up,
        # R's robust errors take sampling weights.
        repeats=lambda used: not {"censoring", "landmark"} & set(used),
    ),
    "censoring_model": Call(lambda f, d, u, **o: sn.censoring_model(f, d, **o), summary),
    "kendall_test": Call(lambda f, d, u, **o: sn.kendall_test(f, d, **o), summary, right="x"),
    "center_ratios": Call(
        lambda f, d, u, **o: sn.center_ratios(f, d, center="center", **o),
        center_table,
        idle=competing_only_ends_follow_up,
    ),
    "center_risks": Call(
        lambda f, d, u, **o: sn.center_risks(f, d, center="center", **o),
        center_table,
    ),
    "center_survival_ratios": Call(
        lambda f, d, u, **o: sn.center_survival_ratios(f, d, center="center", **o),
        center_table,
    ),
    "center_mean_survival": Call(
        lambda f, d, u, **o: sn.center_mean_survival(
            f, d, center="center", age="age", units_per_year=u, **o
        ),
        lambda result: result.model.summary().filter(regex="^(x|sex|attained|â)", axis=0),
    ),
    "center_cusum": Call(
        lambda f, d, u, **o: sn.center_cusum(f, d, center="center", entry="close", **o),
        lambda result: result.table().rename(columns={"peak": "estimate", "expected": "se"}),
        idle=competing_only_ends_follow_up,
    ),
    "tobit": Call(
        lambda f, d, u, **o: sn.tobit(f, d, known_censoring="close", **o), slopes, scales=True
    ),
    "ipcw_survival": Call(
        lambda f, d, u, **o: sn.ipcw_survival(f, d, times=[u, 3 * u], **o),
        pd.DataFrame,
        right="sex",
    ),
    "cumulative_incidence": Call(
        lambda f, d, u, **o: sn.cumulative_incidence(f, d, times=[u, 3 * u], **o),
        pd.DataFrame,
        right="sex",
    ),
    "adjusted_survival": Call(
        lambda f, d, u, **o: sn.adjusted_survival(f, d, group="center", **o),
        lambda result: result.table("risk", t=result._ends.min() / 2),
    ),
    "logrank_test": Call(
        lambda f, d, u, **o: sn.logrank_test(f, d, **o),
        lambda test: {"estimate": [test.statistic]},
        right="sex",
        idle=competing_only_ends_follow_up,
    ),
    "validate": Call(
        lambda f, d, u, tau=3, **o: sn.validate(
            sn.cox(f, d, **o | {"competing": None}), d, t=tau * u, **o
        ),
        summary,
    ),
    "pseudo_values": Call(
        lambda f, d, u, tau=3, **o: sn.pseudo_values(f, d, tau=tau * u, **of_a_cause(o)),
        lambda values: {"estimate": np.sort(values.dropna())},
        repeats=lambda used: False,  # a value for each row, so the copies have none of their own
        right="1",
        scales=True,
    ),
    "rmst_regression": Call(
        lambda f, d, u, tau=3, **o: sn.rmst_regression(f, d, tau=tau * u, **of_a_cause(o)),
        slopes,
        scales=True,
    ),
    "impute": Call(
        lambda f, d, u, tau=3, **o: sn.impute(f, d, tau=tau * u, m=2, seed=0, **o).regression(),
        slopes,
        scales=True,
        random=True,
    ),
    "quality_adjusted": Call(quality_regression, slopes, scales=True),
}
REGRESSIONS = [name for name, call in CALLS.items() if call.right == "x + sex"]
CENTERS = [name for name in CALLS if name.startswith("center_") and name != "center_cusum"]
RESTRICTED = ["pseudo_values", "rmst_regression", "impute", "quality_adjusted", "validate"]
PREDICTING = ["cox", "censoring_model", "tobit", "rmst_regression", "impute", "quality_adjusted"]
