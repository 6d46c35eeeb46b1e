"""Writes a sample file of each kind of model, with what the live fit predicts for `new.csv`.

The files stand for those that users hold, so they are never written again: this script adds only
those that are absent. A release that adds a feature adds a model here. The patients are synthetic.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import survnb as sn

HERE = Path(__file__).parent


def patients(n=300, seed=0):
    rng = np.random.default_rng(seed)
    age, dx = rng.uniform(20, 80, n).round(1), rng.choice(["CF", "COPD", "IPF"], n)
    death = np.ceil(rng.exponential(30 * np.exp(-0.03 * (age - 50) - 0.4 * (dx == "IPF"))))
    leaves, close = np.ceil(rng.exponential(70, n)), rng.integers(24, 48, n)
    columns = {
        "age": age,
        "dx": dx,
        "bmi": rng.normal(27, 4, n).round(1),
        "stage": rng.integers(1, 4, n),
    }
    columns |= {"smoker": rng.random(n) < 0.4, "center": rng.choice(list("ABCD"), n)}
    time = np.minimum(death, np.minimum(leaves, close))
    columns |= {"months": time, "died": (death == time) * 1, "close": close}
    columns |= {
        "moved": ((leaves == time) & (death > time)) * 1,
        "utility": rng.choice([0.6, 0.9], n),
    }
    return pd.DataFrame(columns, index=[f"patient-{k:04}" for k in range(n)])


def models(d):
    left, terms = "Surv(months, died)", "ns(age, df=3) + dx * smoker + C(stage, contr.sum)"
    cox = sn.cox(f"{left} ~ {terms} + strata(center, bmi > 27) + offset(bmi / 50)", d)
    curves = "poly(age, 2) + bs(bmi, df=4) + pd.cut(age, [0, 50, np.inf]) + smoker:scale(stage)"
    published = {"age": 0.03, "dx[IPF]": 0.4, "dx[COPD]": 0.1}
    rows = sn.landmark(left, d.reset_index(), id="index", at=[0, 6, 12], horizon=24)
    return {
        "cox": cox,
        "landmark": sn.cox("Surv(time, died) ~ age + dx", rows, id="index", landmark="landmark"),
        "recalibrated": cox.recalibrate(left, patients(seed=1), slope=True),
        "censoring": sn.censoring_model("Surv(months, moved) ~ age + dx", d),
        "mean": sn.rmst_regression(f"{left} ~ {curves}", d, tau=24, link="log"),
        "incidence": sn.rmst_regression(
            f"{left} ~ age", d, tau=24, target="incidence", link="cloglog", competing="moved"
        ),
        "quality": sn.quality_adjusted(left, d, utility="utility", tau=24).regression("~ age + dx"),
        "pooled": sn.impute(f"{left} ~ age + dx", d, tau=24, m=3, seed=0).regression(),
        "tobit": sn.tobit(
            f"{left} ~ age + dx", d, known_censoring="close", distribution="lognormal"
        ),
        "standard": sn.center_ratios(f"{left} ~ age + dx", d, center="center", tau=24),
        "periods": sn.cox(f"{left} ~ age + dx + strata(smoker)", d, periods=[6, 18]),
        "published": sn.risk_model(
            f"{left} ~ age + dx",
            coefficients=published,
            survival={3: 0.98, 24: 0.9},
            levels={"dx": ["CF", "COPD", "IPF"]},
        ),
    }


def predictions(model, new):
    """Every kind of prediction that a model offers."""
    found = {"params": model.params, "predict": model.predict(new)}
    if hasattr(model, "predict_survival"):
        found["survival"] = model.predict_survival(new, [1, 7.5, 24])
    if hasattr(model, "predict_rmst") and not getattr(model, "competing", ()):
        found["rmst"] = model.predict_rmst(new, 24)
    if hasattr(model, "predict_interval"):
        found["interval"] = model.predict_interval(new)
    return {name: np.asarray(values).tolist() for name, values in found.items()}


if __name__ == "__main__":
    if not (HERE / "new.csv").exists():
        patients()[:6].to_csv(HERE / "new.csv", index=False)
    record = HERE / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for name, fit in models(patients()).items():
        if name not in expected:
            fit.save(HERE / f"{name}.model.json", unit="months")
            live = fit._standard() if name == "standard" else fit
            expected[name] = predictions(live, pd.read_csv(HERE / "new.csv"))
    lines = (f"{json.dumps(name)}: {json.dumps(values)}" for name, values in expected.items())
    record.write_text("{\n" + ",\n".join(lines) + "\n}\n")
