"""Imputation of covariates, on synthetic data.

mice is timed for one iteration of one imputation, without its setup. Its work is proportional to
both numbers, so that time is scaled to ten imputations of its default five iterations, although
survnb runs ten. mice is also spared the center, whose 279 indicators would slow it much further.
"""

import numpy as np
import pandas as pd

from benchmarks.harness import Case, Seconds, time_in_r
from survnb.methods.incomplete.covariates import impute_covariates

NUMBERS, BINARY = [f"x{j}" for j in range(9)], [f"b{j}" for j in range(4)]
FORMULA = f"Surv(days, died) ~ {' + '.join([*NUMBERS, *BINARY, 'dx', 'stage'])}"
INCOMPLETE = ["x0", "x1", "x2", "b0", "dx"]
M, MICE_ITERATIONS = 10, 5


def registry(scale: float) -> pd.DataFrame:
    rng, n = np.random.default_rng(0), max(int(100_000 * scale), 2000)
    center = rng.integers(280, size=n)
    z = rng.normal(size=(n, 15)) + 0.5 * rng.normal(size=(n, 1))
    z += 0.2 * rng.normal(size=(280, 15))[center]
    death, end = rng.exponential(3000 * np.exp(-0.1 * z.sum(axis=1))), rng.uniform(365, 1825, n)
    table = pd.DataFrame(z[:, :9], columns=NUMBERS).assign(x1=np.exp(z[:, 1])).round(2)
    table[BINARY] = (z[:, 9:13] > 0.5).astype(float)
    table["dx"] = np.array(list("BADC"))[np.digitize(z[:, 13], [-1, 0, 1])]
    table["stage"] = np.array(["I", "II", "III"])[np.digitize(z[:, 14], [-0.5, 0.5])]
    table[INCOMPLETE] = table[INCOMPLETE].mask(rng.random((n, 5)) < 0.15)
    days = np.ceil(np.minimum(death, end))
    return table.assign(days=days, died=(death < end).astype(int), center=center)


def impute(data: pd.DataFrame) -> object:
    """The completed tables are made too, one at a time."""
    filled = impute_covariates(FORMULA, data, center="center", m=M, seed=0, progress=False)
    return [len(table) for table in filled]


PREPARE = """
d$dx <- factor(d$dx, exclude = ""); d$b0 <- factor(d$b0)
d$hazard <- with(survfit(Surv(days, died) ~ 1, d), cumhaz[match(d$days, time)])
d$days <- d$center <- NULL
start <- mice(d, m = 1, maxit = 0)
"""


def mice(data: pd.DataFrame) -> Seconds:
    code = "mice.mids(start, maxit = 1, printFlag = FALSE)"
    return Seconds(
        time_in_r(["mice", "survival"], code, PREPARE, d=data).value * M * MICE_ITERATIONS
    )


SIZE = "100,000 patients at 280 centers, 5 of 15 covariates incomplete"
CASES = [
    Case(
        "10 imputations of covariates",
        SIZE,
        registry,
        impute,
        "R mice without the center, scaled from one iteration of one imputation",
        mice,
        max_ratio=0.2,
        max_megabytes=2000,
        max_growth=15,
    ),
]
