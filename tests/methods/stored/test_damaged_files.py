"""Whatever a file holds, loading it gives a model or a clear error, and runs nothing."""

import json
import random
from pathlib import Path

import pandas as pd
import pytest

import survnb as sn
from survnb.base.checks import recorded
from survnb.formula.expressions import evaluate
from survnb.formula.portable import check_portable

SAMPLES = Path(__file__).parents[2] / "reference" / "models"
FILES = sorted(SAMPLES.glob("*.model.json"))


def unsigned(name="cox"):
    document = json.loads((SAMPLES / f"{name}.model.json").read_text())
    return {key: value for key, value in document.items() if key != "checksum"}


def load(content, folder, **options):
    text = content if isinstance(content, str | bytes) else json.dumps(content)
    (path := folder / "model.json").write_bytes(text.encode() if isinstance(text, str) else text)
    return sn.load_model(path, **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "damaged"),
        (b"\x80\x04\x95pickle", "damaged"),
        ("[1, 2]", "not a model"),
        ("[" * 200_000, "nested too deeply"),
        ("[" * 40 + "]" * 40, "nested too deeply"),
        ('{"a": NaN}', "not a finite number"),
        ('{"a": 1e999}', "not a finite number"),
        ('{"a": ' + "9" * 100_000 + "}", "20 digits"),
        ('{"a": 1, "a": 2}', "twice"),
        (unsigned() | {"version": 2}, "format 2.*Upgrade"),
        (unsigned() | {"requires": ["frailty"]}, "'frailty'.*Upgrade"),
        (unsigned() | {"model": {"kind": "cox"}}, "model has no 'design'"),
        (FILES[0].read_text().replace('"estimate": 0.0', '"estimate": 0.1'), "checksum"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_is_named_for_what_it_is(content, message, tmp_path):
    with pytest.raises(sn.DataError, match=message):
        load(content, tmp_path)


def test_a_large_file_is_not_read_and_an_absent_one_is_named(tmp_path):
    with pytest.raises(sn.DataError, match="max_megabytes=1"):
        load(unsigned(), tmp_path, max_megabytes=0.001)
    with pytest.raises(FileNotFoundError, match="no file"):
        sn.load_model(tmp_path)


def test_layout_and_unknown_members_do_not_matter(tmp_path):
    document = json.loads((SAMPLES / "cox.model.json").read_text())
    other_layout = "\ufeff" + json.dumps(document, indent=1, sort_keys=True).replace("\n", "\r\n")
    extended = unsigned()
    extended["model"]["remark"] = {"added": "later"}
    assert load(other_layout, tmp_path).params.equals(load(extended, tmp_path).params)


FORBIDDEN = [
    "open('made', 'w')",
    "age.to_csv('made')",
    "np.save('made', age)",
    "pd.Series.to_csv(age, 'made')",
    "age.__class__",
    "__import__('math')",
    "(lambda: age)()",
    "[a for a in age]",
    "f'{age}'",
    "age[0]",
    "age.where(center)",
    "age.map(str)",
    "np.exp(age, age)",
    "log(*age)",
    "age + (1 << 4000000000)",
    "pd.cut(age, 1000000000)",
    "np.round(age, 1000000000)",
    "poly(age, 1000000000, raw=True)",
    "poly(poly(age, 9, raw=True), 9, raw=True)",
    "ns(age, df=3)",
    "dx.str.contains('(a+)+b')",
    "-" * 5000 + "age",
    "age" + " + age" * 1500,
    "(" * 3000 + "age" + ")" * 3000,
    "age" + " " * 20_000,
]


@pytest.mark.slow
@pytest.mark.parametrize("code", FORBIDDEN, ids=lambda code: code[:24])
def test_only_the_listed_functions_pass_wherever_an_expression_stands(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for place in range(6):
        document = unsigned()
        design, outcome = document["model"]["design"], document["model"]["outcome"]
        owner, key, value = [
            (design["variables"][0], "expression", code),
            (design["strata"][1], "expression", code),
            (design["offsets"][0], "expression", code),
            (outcome, "formula", f"Surv(months, {code})"),
            (outcome, "competing", [code]),
            (outcome, "utility", code),
        ][place]
        owner[key] = value
        with pytest.raises(sn.DataError, match=r"is refused|must be Surv"):
            load(document, tmp_path)
    assert not (tmp_path / "made").exists()


def test_an_allowed_expression_cannot_grow_without_bound():
    new = pd.DataFrame({"age": [50, 60, 70], "dx": ["CF", "IPF", "PAH"]})
    for code in ["'a' * 99", "99 * 'a'", "'%99d' % 1", "[age] * 99", "age % (1, 2)"]:
        with pytest.raises(sn.DataError, match="is not allowed"):
            check_portable(code)
    for code in [
        "('a' + 'b') * 99",
        "'a' * (9 * 9)",
        "dx * 99",
        "ifelse(age > 55, 'a', 'b') * 99",
        "'%99d' % age",
    ]:
        with pytest.raises(sn.DataError, match="take numbers"):
            evaluate(code, new)
    with pytest.raises(sn.DataError, match="Cannot evaluate"):
        evaluate("age + 9 ** 9 ** 9", new)
    assert len(evaluate(f"strata({', '.join(['dx'] * 12)})", new).cat.categories) == 3


ODD = [None, True, -1, 0, 2, 10**19, 1e308, -1e308, 0.5, "", "age", "dx", "\ud800", "tobit", "mean"]
ODD += [
    [],
    [[]],
    [1, 2],
    ["a"],
    {},
    {"date": 1},
    {"interval": [1, "a"]},
    {"datetime": "9999-01-01"},
]


def places(value):
    keys = value if isinstance(value, dict) else range(min(len(value), 4))
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def mutated(path, rng):
    document = unsigned(path.name.split(".")[0])
    every = list(places(document))
    owner, key = rng.choice(every)
    other, other_key = rng.choice(every)
    choice = rng.random()
    if choice < 0.15:
        del owner[key]
    elif choice < 0.3 and isinstance(text := owner[key], str) and text:
        k = rng.randrange(len(text))
        owner[key] = text[:k] + rng.choice("()[]`'\\,.*=#~0\0 ") + text[k + rng.randrange(2) :]
    else:
        owner[key] = json.loads(json.dumps(other[other_key] if choice < 0.55 else rng.choice(ODD)))
    return document


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # an edited number may overflow
def test_changed_members_give_a_model_or_a_clear_error(tmp_path, seed=0, count=500):
    rng, new, refused = random.Random(seed), pd.read_csv(SAMPLES / "new.csv"), 0
    for _ in range(count):
        try:
            with recorded(quiet=True):
                model = load(mutated(rng.choice(FILES), rng), tmp_path)
                assert repr(model) and len(model.predict(new)) == len(new)
                if hasattr(model, "predict_survival"):
                    model.predict_survival(new, 12)
        except sn.DataError:
            refused += 1
    assert 0.3 * count < refused < 0.95 * count


def test_changed_bytes_never_give_another_model(tmp_path, seed=0, count=200):
    rng, refused = random.Random(seed), 0
    for _ in range(count):
        content = (path := rng.choice(FILES)).read_bytes()
        k = rng.randrange(len(content))
        changed = (
            content[:k]
            + rng.choice([b"", rng.randbytes(1), b"7"])
            + content[k + rng.choice([1, 1, 9, 10**6]) :]
        )
        try:
            model = load(changed, tmp_path)
        except sn.DataError:
            refused += 1
        else:
            assert model._written(None) == sn.load_model(path)._written(None)
    assert refused > 0.7 * count
