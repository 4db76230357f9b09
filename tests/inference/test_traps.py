"""Data that make other count-model packages give a plausible wrong number."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
import support
from support import panel, warned

import msnb_pymc as ms


@pytest.fixture(params=["mcmc", "mle"])
def fit(request):
    return lambda *args, **options: support.fit(
        *args, **{"method": request.param, "draws": 300} | options
    )


def changed(column, row, value):
    data = panel()
    data[column] = data[column].astype(object if isinstance(value, str) else float)
    data.loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "formula", "message"),
    [
        (changed("x", 17, "see note"), "y ~ x", r"'x'.*row 17 \('see note'\)"),
        (panel().eval("v = 2 * x + w"), "y ~ x + w + length + v", r"collinear.*: x, w, v\."),
        (panel().assign(v=0.1), "y ~ x + v", "v is constant"),
        (panel().assign(road="urban"), "y ~ road", "road is constant"),
        (
            changed("length", [4, 9], 0),
            "y ~ offset(log(length))",
            r"'length'.*rows 4 \(0\), 9.*positive",
        ),
        (changed("length", 4, -1), "y ~ offset(log(length))", r"row 4 \(-1\)"),
        (changed("x", 4, np.inf), "y ~ x", "not finite in row 4"),
        (panel().eval("people = 5000 * length"), "y ~ offset(people)", "not logged"),
        (changed("y", 5, 0.37), "y ~ x", r"'y'.*fractional.*row 5.*offset"),
        (changed("y", 5, -999), "y ~ x", r"'y'.*negative.*row 5.*--missing -999"),
        (panel().assign(y=0), "y ~ x", "Every count in 'y' is zero"),
        (panel().query("year == 2001"), "y ~ x", "more than one period"),
        (changed("year", 1, 2001), "y ~ x", "site 1 has year 2001.* more than once, in rows 0, 1"),
        (changed("site", 6, np.nan), "y ~ x", "'site' is empty in row 6"),
        (changed("year", 6, 20016), "y ~ x", r"row 6 \(20016\)"),
        (panel(), "y ~ lenght", "Unknown column 'lenght'. Did you mean 'length'"),
        (panel(), "y ~ x + y", "cannot explain itself"),
        (panel(), "I(y / length) ~ x", "offset"),
        (panel().iloc[:0], "y ~ x", "no rows"),
    ],
)
def test_refused_with_the_cause(fit, data, formula, message):
    with pytest.raises(ms.InputError, match=message):
        fit(data, formula)


@pytest.mark.parametrize("model", ["nb", "msnb"])
@pytest.mark.parametrize("level", ["urban", "ramp"])
def test_a_category_with_only_zeros_is_named(fit, level, model):
    data = panel(model)
    data.loc[data["road"] == level, "y"] = 0
    result = fit(data, "y ~ x + road", model=model)
    assert warned(result, f"road is {level} (separation), so the data do not determine")
    table, rest = (
        result.summary(),
        fit(data[data["road"] != level], "y ~ x + road", model=model).summary(),
    )
    assert table.loc["x", "estimate"] == pytest.approx(rest.loc["x", "estimate"], abs=0.02)
    if result.method == "mle":
        expected = (
            ["road[T.urban]"]
            if level == "urban"
            else ["Intercept", "road[T.rural]", "road[T.urban]"]
        )
        assert table.index[table["estimate"].isna()].tolist() == expected


def test_doubtful_columns_are_warned_about(fit):
    assert warned(fit(panel(), "y ~ offset(length)"), "may not be logged")
    assert warned(
        fit(changed("length", 3, -999), "y ~ length"), "code for a missing value in row 3"
    )
    assert warned(fit(changed("y", 3, 9999), model="nb"), "code for a missing value in row 3")
    assert not fit(panel(), "y ~ x + offset(log(length))", draws=1000).warnings


@pytest.mark.parametrize("model", ["msnb", "zinb-gamma", "zinb-tau"])
def test_no_zeros_gives_the_plain_slope_and_says_so(fit, model):
    data = panel("nb").eval("y = y + 3")
    result = fit(data, model=model)
    assert warned(result, "no zeros")
    plain = fit(data, model="nb").summary().loc["x", "estimate"]
    assert result.summary().loc["x", "estimate"] == pytest.approx(plain, abs=0.01)


def test_underdispersed_counts(fit):
    data = panel("nb")
    data["y"] = np.random.default_rng(0).binomial(10, 0.6, len(data))
    result = fit(data, model="nb")
    assert warned(result, "underdispersed")
    assert result.summary().loc["Intercept", "estimate"] == pytest.approx(np.log(6), abs=0.05)
    if result.method == "mle":
        assert warned(result, "alpha has gone to 0")
        assert result.to_dict()["parameters"]["alpha"] == {
            "estimate": 0,
            "sd": None,
            "lower": None,
            "upper": None,
        }
        poisson = smf.poisson("y ~ x", data).fit(disp=0)
        assert result.to_dict()["log_likelihood"] == pytest.approx(poisson.llf, abs=1e-6)


def test_one_unit_with_a_long_series(fit):
    truth = support.COUNT_PART | {"p01": 0.1, "p10": 0.2}
    data = ms.simulate("y ~ x", support.covariates(1, 300), truth, seed=0, **support.KEYS)
    result = fit(data)
    table = result.summary()
    assert (abs(table["estimate"] - table.index.map(truth)) < 4 * table["sd"]).all()
    assert ((result.states()["p_count_state"] > 0.5) == data["count_state"]).mean() > 0.85


def test_empty_cells_in_different_parts_stay_aligned(fit):
    data, formula = panel("zinb-gamma"), "y ~ x + offset(log(length)) | w"
    for row, column in ((3, "x"), (11, "w"), (40, "length"), (41, "y")):
        data[column] = data[column].mask(data.index == row)
    result = fit(data, formula, model="zinb-gamma")
    assert [text for text in result.warnings if "empty" in text] == [
        "4 rows with an empty cell (y: 1, x: 1, length: 1, w: 1) "
        "are treated as unobserved, not as zero."
    ]
    a, b = result.summary(), fit(data.dropna(), formula, model="zinb-gamma").summary()
    allowed = 4.5 * a["sd"] * np.sqrt(1 / a["ess"] + 1 / b["ess"]) if "ess" in a else 1e-6
    assert (abs(a["estimate"] - b["estimate"]) < allowed).all()


@pytest.mark.parametrize(
    "dress",
    [
        lambda data: data.set_axis([0] * len(data)),
        lambda data: data.set_index(["site", "year"]),
        lambda data: data.set_index("site", drop=False),
        lambda data: data.convert_dtypes(),
        lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
        lambda data: data.astype(dict.fromkeys(["site", "year", "road", "y"], "category")),
        lambda data: data.astype(object),
        lambda data: data.rename(columns=str.upper).rename(columns={"X": "x", "ROAD": "road"}),
    ],
)
def test_any_kind_of_frame_gives_the_same_fit(fit, dress):
    data = changed("y", 8, np.nan)
    pd.testing.assert_frame_equal(*(fit(d, "y ~ x + road").summary() for d in (dress(data), data)))


@pytest.mark.parametrize("model", ["nb", "zinb-tau", "zinb-gamma", "msnb"])
def test_rescaling_a_covariate_changes_only_its_coefficient(model):
    data = panel(model)
    a, b = (support.fit(d, model=model, method="mle") for d in (data, data.eval("x = x * 1e5")))
    factor = np.where(a.summary().index.str.endswith("x"), 1e5, 1)
    np.testing.assert_allclose(b.summary().mul(factor, axis=0), a.summary(), rtol=1e-5)
    assert b.to_dict()["log_likelihood"] == pytest.approx(a.to_dict()["log_likelihood"], abs=1e-8)


def test_standard_errors_and_criteria_match_statsmodels():
    data = panel("nb")
    ours = support.fit(data, "y ~ x + road + offset(log(length))", model="nb", method="mle")
    model = smf.negativebinomial("y ~ x + road", data, exposure=data["length"])
    theirs = model.fit(model.fit(disp=0).params, method="newton", disp=0)
    np.testing.assert_allclose(
        ours.summary()["estimate"], theirs.params[ours.summary().index], rtol=1e-6
    )
    np.testing.assert_allclose(ours.summary()["sd"], theirs.bse[ours.summary().index], rtol=1e-5)
    assert (ours.to_dict()["aic"], ours.to_dict()["bic"]) == pytest.approx((theirs.aic, theirs.bic))


def test_no_intercept_is_the_same_model_with_all_levels():
    fits = [
        support.fit(panel(), f"y ~ {one} + road + x + offset(log(length))", method="mle")
        for one in "01"
    ]
    assert fits[0].summary().loc["road[ramp]", "estimate"] == pytest.approx(
        fits[1].summary()["estimate"].iloc[0], abs=1e-6
    )
