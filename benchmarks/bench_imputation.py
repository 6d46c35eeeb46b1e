"""Imputation and quality-adjusted survival, on synthetic data."""

import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

import survnb as sn
from benchmarks.harness import Case
from survnb import CensoringModel
from survnb.datasets.synthetic.lung import LUNG_CENSORING, LUNG_WAITLIST, synthetic_lung
from survnb.studies.quality_adjusted import simulate


@dataclass(frozen=True)
class Registry:
    candidates: pd.DataFrame
    history: pd.DataFrame
    offers: CensoringModel


def fit_offers(history: pd.DataFrame) -> CensoringModel:
    model: CensoringModel = sn.censoring_model(
        LUNG_CENSORING, history, id="id", eligible="active", cap=20
    )
    return model


def lung(scale: float, n: int = 3701, continuous: bool = False) -> Registry:
    candidates, history, _ = synthetic_lung(max(int(n * scale), 500), recipients=1)
    if continuous:
        early = np.random.default_rng(0).random(len(candidates)) * (candidates["days"] < 365)
        candidates["days"] = candidates["days"] - early
        history["stop"] = np.minimum(
            history["stop"], history["id"].map(candidates.set_index("id")["days"])
        )
    return Registry(candidates, history, fit_offers(history))


def small_centers(scale: float) -> Registry:
    data = lung(scale, 50_000)
    center = np.random.default_rng(0).integers(int(6000 * scale) + 1, size=len(data.candidates))
    return replace(data, candidates=data.candidates.assign(center=center))


def impute(data: Registry, m: int = 20) -> object:
    run = partial(sn.impute, tau=365, exact="dx", near="las", seed=0, progress=False)
    return run(LUNG_WAITLIST, data.candidates, censoring=data.offers, m=m)


def impute_plainly(data: Registry, exact: str) -> object:
    """Every donor in a cell is equally near."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sn.DataWarning)  # small centers run out of donors
        return sn.impute(
            "Surv(days, died) ~ dx",
            data.candidates,
            tau=365,
            exact=exact,
            m=2,
            seed=0,
            progress=False,
        )


def refits(data: Registry) -> object:
    fit = partial(sn.rmst_regression, LUNG_WAITLIST, data.candidates, tau=365, target="log_time")
    return [fit(censoring=fit_offers(data.history)) for _ in range(20)]


def array_refits(data: Registry) -> object:
    """The refits as the imputation itself does them: read once, and started from the full fit."""
    from survnb.censoring.weights import resolve
    from survnb.formula.formula import parse
    from survnb.methods.means.pseudo_values import jackknife
    from survnb.methods.means.regression import fit_mean

    s = parse(LUNG_WAITLIST, data.candidates, columns=["id"], intercept=True)
    weights, masses = (
        resolve(data.offers, s, horizon=365),
        np.random.default_rng(0).exponential(size=(20, len(s.x))),
    )
    outcomes = (jackknife(s.stop, s.event, 365, "log_time", weights.refit(mass)) for mass in masses)
    return [fit_mean(s.x, y, s.design.terms) for y in outcomes]


def trial(scale: float) -> pd.DataFrame:
    return simulate(3, max(int(100_000 * scale), 2000), np.random.default_rng(0))


def quality(rows: pd.DataFrame) -> object:
    q = sn.quality_adjusted("Surv(start, stop, died)", rows, id="id", utility="utility", tau=2)
    imputed = q.impute("~ z1 + z2", m=2, seed=0, progress=False)
    return q.survival([0.5, 1, 1.5]), q.mean(), q.regression("~ z1 + z2"), imputed


def log_quality(rows: pd.DataFrame) -> object:
    q = sn.quality_adjusted("Surv(start, stop, died)", rows, id="id", utility="utility", tau=2)
    return q.regression("~ z1 + z2", target="log_time")


def marker(scale: float) -> Registry:
    """A 0/1 covariate, and a 0/1 marker that appears at time 0.5 and raises both hazards."""
    n, rng = int(100_000 * scale), np.random.default_rng(0)
    z, mark = rng.integers(2, size=(2, n))
    plain = rng.exponential(size=(2, n)) / (0.3 * np.exp([0.5 * z, 0.3 * z]))
    death, offer = np.where(plain < 0.5, plain, 0.5 + (plain - 0.5) / np.exp(mark))
    years = np.minimum(np.minimum(death, offer), 2)
    table = pd.DataFrame({"id": np.arange(n), "z": z, "years": years, "died": death == years})
    early = table.assign(start=0.0, stop=np.minimum(years, 0.5), marker=0)
    late = table.assign(start=0.5, stop=years, marker=mark)[years > 0.5]
    history = pd.concat([early, late], ignore_index=True)
    history["transplanted"] = history["stop"] == offer[history["id"]]
    return Registry(table, history, fit_marker(history))


def fit_marker(history: pd.DataFrame) -> CensoringModel:
    formula = "Surv(start, stop, transplanted) ~ z + marker"
    model: CensoringModel = sn.censoring_model(formula, history, id="id")
    return model


def impute_marker(data: Registry) -> object:
    run = partial(sn.impute, tau=2, m=20, seed=0, progress=False)
    return run("Surv(years, died) ~ z", data.candidates, censoring=data.offers)


LUNG, LARGE = "3,701 lung candidates", "100,000 lung candidates"
TWO = partial(impute, m=2)
CASES = [
    Case(
        "20 imputations",
        LUNG,
        lung,
        impute,
        "20 refits of the censoring model and regression",
        refits,
        max_ratio=2,
    ),
    Case(
        "20 imputations, against bare refits",
        LUNG,
        lung,
        impute,
        "20 warm-started refits on arrays",
        array_refits,
    ),
    Case(
        "20 imputations, large registry",
        LARGE,
        partial(lung, n=100_000),
        impute,
        "one fit of the censoring model",
        lambda data: fit_offers(data.history),
        max_ratio=33,
    ),
    Case(
        "20 imputations, 0/1 covariate and marker",
        "100,000 patients, continuous times",
        marker,
        impute_marker,
        "one fit of the censoring model",
        lambda data: fit_marker(data.history),
        max_ratio=35,
    ),
    Case(
        "2 imputations, large registry",
        LARGE,
        partial(lung, n=100_000),
        TWO,
        max_megabytes=2000,
        max_growth=20,
    ),
    Case(
        "2 imputations, continuous times",
        LARGE,
        partial(lung, n=100_000, continuous=True),
        TWO,
        max_megabytes=2000,
        max_growth=20,
    ),
    Case(
        "2 imputations, tied donors",
        "50,000 lung candidates",
        small_centers,
        partial(impute_plainly, exact="dx"),
        max_growth=20,
    ),
    Case(
        "2 imputations, 6,000 small centers",
        "50,000 lung candidates",
        small_centers,
        partial(impute_plainly, exact="center"),
        max_growth=20,
    ),
    Case(
        "Regression of log quality-adjusted time",
        "100,000 patients, continuous times",
        trial,
        log_quality,
        max_growth=15,
    ),
    Case(
        "Quality-adjusted curve, mean, regression and 2 imputations",
        "100,000 patients, continuous times",
        trial,
        quality,
        max_megabytes=2000,
        max_growth=20,
    ),
]
