import contextlib

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import covariates, model_of, panel

import msnb_pymc as ms
from msnb_pymc.formulas.expression import select_rows
from msnb_pymc.formulas.formula import parse_formula

DATA = panel(units=12)


def design(data, formula, **options):
    built = model_of(data, formula, model="nb", **options).panel
    count = built.schema.count
    return pd.DataFrame(
        built.cells["count"].matrix[built.observed] * count.scale + count.centre,
        columns=count.names,
    )


@pytest.mark.parametrize(
    "terms",
    [
        "x * road",
        "0 + road + x",
        "np.log(length) + I(x ** 2) + C(year)",
        "(x + w + length)**2",
        "poly(x, 2) + bs(w, df=4)",
        "scale(x) + center(w) + road:length",
    ],
)
def test_designs_equal_formulaics(terms):
    theirs, ours = formulaic.model_matrix(terms, DATA), design(DATA, f"y ~ {terms}")
    pd.testing.assert_frame_equal(
        ours, pd.DataFrame(theirs).astype(float), check_like=True, atol=1e-12
    )
    written = str(parse_formula(f"y ~ {terms}"))
    pd.testing.assert_frame_equal(design(DATA, written), ours)


def test_names_with_spaces_dots_and_accents():
    data = DATA.rename(
        columns={"y": "Total crashes", "x": "lane width", "w": "größe", "length": "seg.len (mi)"}
    ).assign(**{"aadt.k": DATA["length"] ** 3})
    formula = "Total crashes ~ lane width + größe + log(`seg.len (mi)`)"
    formula += " + sqrt(aadt.k) + C(ROAD, reference='urban')"
    ours = design(data, formula, where="Q('lane width') < 9")
    assert list(ours)[1:5] == ["lane width", "größe", "log(`seg.len (mi)`)", "sqrt(aadt.k)"]
    assert list(ours)[5].endswith("[T.ramp]")
    np.testing.assert_allclose(
        ours.iloc[:, 1:4], np.c_[DATA["x"], DATA["w"], np.log(DATA["length"])]
    )
    pd.testing.assert_frame_equal(design(data, str(parse_formula(formula, data.columns))), ours)
    with pytest.raises(ms.InputError, match="fits 2 columns"):
        design(DATA.assign(Road=1), "y ~ ROAD")


def test_lag_respects_units_and_gaps():
    data = pd.DataFrame(
        {"site": [*"aaaabbb"], "year": [1, 2, 4, 5, 1, 2, 3], "y": [1, 2, 3, 4, 5, 6, 9]}
    )
    assert design(data[::-1], "y ~ lag(y)")["lag(y)"].tolist() == pytest.approx([1, 3, 5, 6])
    assert design(data, "y ~ lag(y, 2)")["lag(y, 2)"].tolist() == pytest.approx([2, 5])


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("a > 1", [1, 3]),
        ("a != 2", [0, 3]),
        ("not a > 1", [0]),
        ("1 < a <= 2 or b == 'z'", [1, 2]),
        ("(a > 1) & (b != 'y')", [3]),
        ("b in ['x', 'z'] and notna(a)", [0, 3]),
        ("code == 5", [0, 1]),
        ("code == '090'", [2, 3]),
    ],
)
def test_where(where, rows):
    frame = pd.DataFrame(
        {"a": [1, 2, np.nan, 4], "b": [*"xyzx"], "code": ["005", "005", "090", "090"]}
    )
    assert np.flatnonzero(select_rows(frame, where)).tolist() == rows


def test_a_period_that_where_leaves_out_is_still_a_step():
    assert model_of(DATA, where="year % 2 == 1").panel.counts.shape == (12, 5)


@pytest.mark.parametrize(
    "code",
    [
        "__import__('os').getcwd()",
        "x.__class__",
        "np.load('f')",
        "x.to_csv('f')",
        "(lambda: x)()",
        "[i for i in x]",
        "x[0]",
        "eval('1')",
        "f'{x}'",
        "'a' * 10",
        "log(x, out=x)",
        "(z := x)",
        "9 ** 9 ** 9 ** 9",
    ],
)
def test_only_the_documented_language_runs(code):
    for options in ({"formula": f"y ~ I({code})"}, {"where": code}, {"transitions": f"{{{code}}}"}):
        with pytest.raises(ms.InputError):
            model_of(DATA, **options)


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (DATA, "y ~ " + "I(" * 200 + "x" + ")" * 200, "nested brackets"),
        (DATA, "y ~ I(" + "-" * 400 + "x)", "nested too deeply"),
        (DATA, "y ~ " + " + ".join(["x"] * 9000), "characters"),
        (DATA, "y ~ (x + w + length + road)**40", "too many terms"),
        (DATA, "y ~ " + "*".join(f"a{i}" for i in range(40)), "too many terms"),
        (covariates(900, 2).assign(y=1), "y ~ C(site):road", "design columns"),
        (covariates(9000, 1).assign(y=1, year=np.arange(9000)), "y ~ x", "Too many cells"),
    ],
    ids=range(7),
)
def test_limits(data, formula, message):
    with pytest.raises(ms.InputError, match=message):
        model_of(data, formula)


PIECES = [
    *"xwy+-*/:|~(),`'\"{}[].^%<0123 \\\n",
    "road",
    "year",
    "log(",
    "C(",
    "I(",
    "lag(",
    "offset(",
    "bs(",
    "poly(",
    "scale(",
    "**",
    "==",
    " in ",
    " and ",
    "df=",
    "not ",
    "pi",
    "1e999",
    "é",
    "isna(",
]
ATOMS = st.sampled_from(["x", "road", "year", "y", "2", "0", "'ramp'", "[1, 2]", "pi", "True"])
CALLS = st.sampled_from(
    ["log", "C", "I", "lag", "offset", "scale", "isna", "bs", "poly", "minimum", ""]
)
SIGNS = st.sampled_from(["+", "*", ":", "/", "-", ",", "**", ">", "==", " in ", " and ", "|"])
TREES = st.recursive(
    ATOMS,
    lambda inner: (
        st.builds("{}({})".format, CALLS, inner) | st.builds("{}{}{}".format, inner, SIGNS, inner)
    ),
    max_leaves=5,
)


@settings(max_examples=600)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | TREES | st.text(max_size=8))
def test_any_formula_or_condition_works_or_raises_our_error(text):
    for options in ({"formula": f"y ~ {text}"}, {"formula": text}, {"where": text}):
        with contextlib.suppress(ms.InputError):
            cells = model_of(DATA, model="zinb-gamma", **options).panel.cells
            assert all(np.isfinite(array).all() for array in cells.arrays())
