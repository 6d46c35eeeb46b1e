"""Random formulas from the grammar of the R guide, and R's fits of them.

Run in this folder to write formulas_generated.csv, an invented table with blanks, and
formulas_generated.json, which formulas_generated.R fills with the rows that R keeps and its log
likelihood. Arguments: a seed, a number of formulas and a folder, to try others elsewhere.
"""

import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd


def table(seed, n=200):
    rng = np.random.default_rng(seed)
    nodes, start = rng.integers(0, 4, n) * 3, rng.integers(0, 4, n)
    columns = {
        "t": rng.integers(5, 60, n),
        "e": (rng.random(n) < 0.75) * 1,
        "start": start,
        "age": rng.uniform(20, 80, n).round(1),
        "nodes": nodes,
        "positive": rng.integers(0, nodes + 1),
        "x": rng.integers(0, 2, n),
        "site": rng.choice(["east", "north", "west"], n),
        "family": rng.integers(0, 60, n),
    }
    with_blanks = {
        "t.stop": rng.integers(5, 60, n),
        "tx": rng.integers(5, 90, n),
        "status": rng.choice([0, 1, 2], n, p=[0.2, 0.3, 0.5]),
        "bmi": rng.normal(27, 4, n).round(1),
        "wt.loss": rng.normal(0, 2, n).round(2),
        "lab.1": rng.gamma(4, 1, n).round(2),
        "ph.ecog": rng.integers(0, 3, n),
        "z": rng.integers(0, 2, n),
        "g": rng.choice(list("abc"), n),
        "l": rng.choice(["TRUE", "FALSE"], n),
    }
    blanked = {name: pd.Series(v).mask(rng.random(n) < 0.05) for name, v in with_blanks.items()}
    return pd.DataFrame(columns | blanked)


# Each <name> is replaced by one of that name's rules. The first list of a name needs no recursion.
GRAMMAR = {
    "column": ["age; bmi; wt.loss; lab.1; positive"],
    "cutoff": [
        "age > 50; bmi <= 27; wt.loss < 0; lab.1 >= 3.5; ph.ecog == 1; positive / nodes > 0.5"
    ],
    "number": [
        "<column>",
        "<number> + <number>; <number> - <column>; (<number>) * <column> / 10; -<column>; "
        "<number> / lab.1; <column>^2 / 50; <column>**2 / 50; log(abs(<number>) + 1); "
        "sqrt(<column>); "
        "exp(<column> / 50); log(lab.1, 2); log10(age); log2(lab.1); 2 * age %% 7; age %/% 10; "
        "pmin(<number>, <column>); pmax(<column>, <number>, <column>); "
        "pmin(<column>, <number>, 30, na.rm = TRUE); pmax(wt.loss, lab.1, na.rm = T); "
        "ifelse(<test>, <number>, <column>); ifelse(is.na(bmi), 27, bmi); "
        "ifelse(<test> & x, NA, <number>); (<test>) + (<test>); as.numeric(<test>); "
        "(<test>) * <column>; <column> - (<test>); age - min(age)",
    ],
    "test": [
        "<cutoff>; <cutoff>; l; g == 'a'; g != \"b\"; site == 'west'; z == 1; l == TRUE",
        "<test> & <test>; <test> | <test>; (<test>) & (<test>); (<test> | <test>) & <test>; "
        "!<test>; !(<test>); !z; z | <test>; !x & <test>; g %in% c('a', 'c'); "
        "!ph.ecog %in% c(0, 2); status %in% c(1, NA); is.na(bmi) | <test>; !is.na(z) & <test>; "
        "<number> > <column>; (<test>) == (<test>); (l | z) != x; ifelse(<test>, <test>, l); "
        "ifelse(x, <test>, FALSE)",
    ],
    "category": [
        "g; site; l; factor(ph.ecog); as.factor(z); factor(g)",
        "I(<test>); I(<test>); factor(<test>); ifelse(<test>, 'yes', 'no'); "
        "ifelse(<test>, g, 'other'); ifelse(g == 'c', NA, site); relevel(factor(g), 'b'); "
        "relevel(factor(ph.ecog), ref = '2'); factor(g, levels = c('c', 'a')); "
        "factor(ph.ecog, ordered = TRUE); factor(ph.ecog, labels = c('low', 'low', 'high')); "
        "factor(g, levels = c('c', 'b', 'a'), labels = c('u', 'v', 'u'))",
    ],
    "smooth": ["age; bmi; wt.loss; log(lab.1); age + bmi"],
    "spline": [
        "ns(<smooth>, 2); ns(<smooth>, df = 3); splines::bs(<smooth>, df = 4); "
        "bs(<smooth>, df = 3, degree = 2); ns(bmi, knots = c(25, 29)); bs(age, knots = 50); "
        "ns(age, df = 3, Boundary.knots = c(30, 70)); bs(bmi, df = 4, Boundary.knots = c(10, 50)); "
        "bs(age, df = 5, Boundary.knots = c(25, 75)); poly(age, 2); scale(bmi)"
    ],
    "slope": ["<column>; x; z", "I(<number>); I(<number>); pmin(<number>, 60); log(lab.1)"],
    "one": ["<slope>; <slope>; <category>; <category>; <spline>"],
    "term": [
        "<one>; <one>; <one>; <one>; <slope> * <category>; <slope>:<category>; <category>:<one>; "
        "<category> * <category>; <slope> %in% <category>; <category> / <slope>; "
        "(<slope> + <category> + <slope>)^2; (<slope> + <slope>):<category>; "
        "<slope> %in% (site + l); age:bmi + age:<category>; x * wt.loss * <category> - x:wt.loss"
    ],
    "special": [
        "strata(ph.ecog); strata(<test>); strata(site, z); cluster(family); offset(wt.loss / 5); "
        "offset(ifelse(<test>, 0.5, 0)); strata(g) + offset(log(lab.1))"
    ],
    "time": [
        "t; t; t.stop; t / 12; pmin(t, tx, t.stop); pmin(tx, t.stop, na.rm = TRUE); "
        "pmax(t, tx, t.stop); ifelse(is.na(tx), t, tx)"
    ],
    "event": [
        "e; e; status == 2; status != 0; status %in% c(1, 2); ifelse(!z, e, 0); !is.na(tx) & e; "
        "e | <test>; ifelse(<test>, e, 1)"
    ],
    "left": [
        "Surv(<time>, <event>); Surv(<time>, <event>); Surv(time = <time>, event = <event>); "
        "Surv(event = <event>, <time>); Surv(start, t.stop, <event>); "
        "Surv(time = start, time2 = t, event = <event>, type = 'counting')"
    ],
    "right": ["<term>; <term>; <term> + <one>; <term> + <special>; <one> + <one> + <special>"],
}


def expand(name, rng, depth=0):
    lists = GRAMMAR[name]
    rule = rng.choice(lists[-1 if rng.random() < 0.8 - 0.25 * depth else 0].split("; "))
    deeper = depth + (len(lists) > 1)
    for other in GRAMMAR:
        while f"<{other}>" in rule:
            rule = rule.replace(f"<{other}>", expand(other, rng, deeper), 1)
    return rule


def main(seed=1, count=600, folder="."):
    rng, folder = random.Random(int(seed)), Path(folder)
    formulas = {}
    while len(formulas) < int(count):
        formulas[f"{expand('left', rng)} ~ {expand('right', rng)}"] = None
    table(int(seed)).to_csv(folder / "formulas_generated.csv", index=False, float_format="%g")
    script = Path(__file__).resolve().with_suffix(".R")
    subprocess.run(
        ["Rscript", script], input="\n".join(formulas), text=True, cwd=folder, check=True
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
