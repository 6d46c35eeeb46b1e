"""Random formulas from the R guide's grammar, against R's model.frame and coxph."""

import json
import re
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import survnb as sn
from survnb.base.checks import recorded
from survnb.fitting.partial_likelihood import fit_cox
from survnb.fitting.risk_sets import RiskSets
from survnb.formula.formula import group_codes, parse

SPECIAL = {"strata": None, "cluster": None, "offset": None}


def verdict(r, data):
    """How our reading of a formula compares with R's answer `r`."""
    if "error" in r:
        return "R refuses"
    try:
        s = parse(r["formula"], data, missing="drop", special=SPECIAL)
        if np.packbits(s.kept).tobytes().hex() != r["kept"]:
            return "other rows"
        sets = RiskSets(s.start, s.stop, s.event, group_codes(s.frame, s.strata)[0])
        fit = fit_cox(s.x, sets, s.design.terms, offset=s.offset)
    except sn.DataError as error:
        # Where R reports a coefficient as NA or as infinite, we name the term instead.
        if r["aliased"] and re.search("collinear|constant|only one level", str(error)):
            return "redundant"
        return "infinite" if r["infinite"] and "converge" in str(error) else f"refused: {error}"
    close = abs(fit.point.loglik - r["loglik"]) < (1e-3 if r["infinite"] else 1e-6)
    if not close or len(fit.beta) != r["estimated"]:
        return "another model"
    if len(r["formula"]) % 3:  # a third are also coded as new rows, which is enough and quicker
        return "agrees"
    some = np.flatnonzero(s.kept)[::9]
    same = np.allclose(s.design.matrix(data.iloc[some]), s.x[::9], rtol=1e-9)
    return "agrees" if same else "coded otherwise as new rows"


def verdicts(folder):
    data, found = pd.read_csv(folder / "formulas_generated.csv"), defaultdict(list)
    before = data.copy()
    with recorded(quiet=True):
        for r in json.loads((folder / "formulas_generated.json").read_text()):
            found[verdict(r, data)].append(r["formula"])
    pd.testing.assert_frame_equal(data, before)
    return found


@pytest.mark.slow
def test_each_formula_gives_rs_rows_and_model():
    found = verdicts(Path(__file__).parents[1] / "reference")
    allowed = ("agrees", "redundant", "infinite", "R refuses")
    assert {kind: formulas for kind, formulas in found.items() if kind not in allowed} == {}
    assert len(found["agrees"]) >= 500
