"""How group terms are written, named and refused."""

import numpy as np
import pytest
import support
from support import in_areas, ring, warned

import msnb_pymc as ms
from msnb_pymc import limits
from msnb_pymc.formulas.formula import parse_formula

DATA = support.with_effects("y ~ x + (1|area) + (1|year)").assign(one="a", row=np.arange(200))
NO_KEYS = {"unit": None, "period": None}


def sds(formula, data=DATA, **options):
    names = support.model_of(data, formula, **{"model": "nb", **options}).parameters.names
    return [name for name in names if "sd(" in name or name.endswith("_unit")]


@pytest.mark.parametrize(
    ("terms", "options", "names"),
    [
        ("(1|area) + x + (1 | year)", {}, ["sd(1|area)", "sd(1|year)"]),
        ("x + (1|region/area)", {}, ["sd(1|region)", "sd(1|region:area)"]),
        ("x + (1|area) + (1|site)", {}, ["sigma_unit", "sd(1|area)"]),
        ("x + (0 + x|site)", {}, ["sd(x|site)"]),
        ("x + (scale(x)||site)", {}, ["sigma_unit", "sd(scale(x)|site)"]),
        ("(1 + x + I(w/2)||area)", {}, ["sd(1|area)", "sd(x|area)", "sd(I(w / 2)|area)"]),
        ("x + (1|floor(site / 4))", {}, ["sd(1|floor(site / 4))"]),
        ("x + (1|area) | w + (1|site)", {"model": "zinb-gamma"}, ["sd(1|area)", "zero:sd(1|site)"]),
        ("x + (1|area)", {"model": "zinb-gamma"}, ["sd(1|area)"]),
        ("x", {"model": "msnb", "transitions": "(1|area)"}, ["p01:sd(1|area)", "p10:sd(1|area)"]),
        ("x", {"spread": "lag(y) ~ (1|site)"}, ["spread1:sd(1|site)"]),
        ("x + spatial() + (1|site)", {"neighbours": ring(40)}, ["sigma_unit", "sd(spatial)"]),
        ("x", {"wander": True}, ["sigma_unit", "rho_unit"]),
        ("x + (1|area) + (1|year)", NO_KEYS, ["sd(1|area)", "sd(1|year)"]),
        ("x + (1|area)", NO_KEYS, ["sigma_unit"]),
        ("x + (1|area)", {"unit": None}, ["sd(1|area)"]),
        (
            "(1|year) + (1|area) + (1|site)",
            {"unit": None},
            ["sigma_unit", "sd(1|year)", "sd(1|area)"],
        ),
        ("x + (1|area:site)", {"unit": "area,site"}, ["sigma_unit"]),
    ],
)
def test_each_spelling_has_its_parameters(terms, options, names):
    assert sds(f"y ~ {terms}", **options) == names
    assert sds(str(parse_formula(f"y ~ {terms}", DATA.columns)), **options) == names


def test_names_with_spaces_and_bars():
    data = DATA.rename(columns={"area": "road area", "region": "a|b"})
    assert sds("y ~ (1|road area) + (1|`a|b`)", data) == ["sd(1|road area)", "sd(1|a|b)"]


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x + (1|one)", {}, "has one level"),
        ("x + (1|one)", NO_KEYS, "has one level"),
        ("C(area) + (1|area)", {}, "repeats a fixed term"),
        ("C(area) + (1|region)", {}, "repeats a fixed term"),
        ("C(area) + (1|area)", NO_KEYS, "repeats a fixed term"),
        ("C(area):x + (0 + x|area)", {}, "repeats a fixed term"),
        ("(1|area) + (1|region:area)", {}, "cannot be told apart"),
        ("(1|site) + (1|area:site)", {}, "one level for each unit"),
        ("x + (1|row)", {}, "cannot be told from alpha"),
        ("x + (0 + x + w|area)", {}, r"\(0 \+ x \+ w\|\|area\)"),
        ("x + (0 + road|area)", {}, "one column of numbers"),
        ("x + (1|lag(area))", {}, "must be columns"),
        ("x + (1|)", {}, r"like \(1\|county\)"),
        ("x - (1|area)", {}, "term of its own"),
        ("x + (1|aera)", {}, "Did you mean 'area'"),
        ("x + spatial()", {}, "needs --unit and --neighbours"),
        ("x + spatial(site)", {"neighbours": ring(40)}, "takes nothing"),
        ("x", {"wander": True, "period": None}, "needs --period"),
        ("x", {"wander": True, "priors": {"rho_unit": "Normal(0, 1)"}}, "between 0 and 1"),
        ("(1|area)", {"priors": {"sd(1|area)": "Normal(0, 1)"}}, "is positive"),
    ],
)
def test_what_is_refused(terms, options, message):
    with pytest.raises(ms.InputError, match=message):
        sds(f"y ~ {terms}", **options)


def test_limits_are_named(monkeypatch):
    monkeypatch.setattr(limits, "GROUP_LEVELS", 12)
    with pytest.raises(ms.InputError, match="Too many levels of groups: 13"):
        sds("y ~ (1|area) + (1|year)")
    monkeypatch.setattr(limits, "LEVEL_PAIRS", 999)
    with pytest.raises(ms.InputError, match="linked pairs of levels: 1,000"):
        support.fit(DATA, "y ~ (1|year)", model="nb+ri", method="mle")


def test_few_levels_and_an_sd_at_zero_are_warned_of():
    rows = in_areas().assign(y=np.tile([0, 1, 5, 2, 9], 40))
    fit = support.fit(rows, "y ~ 1 + (1|region)", model="nb", method="mle")
    plain = support.fit(rows, "y ~ 1", model="nb", method="mle").to_dict()
    assert warned(fit, "(1|region) has only 4 levels") and warned(fit, "sd(1|region) has gone to 0")
    assert fit.to_dict()["log_likelihood"] == pytest.approx(plain["log_likelihood"], abs=1e-4)
    assert np.abs(fit.groups()[["estimate", "lower", "upper"]]).max(axis=None) < 1e-9
    assert warned(
        support.fit(rows, "y ~ (1|area)", model="nb", method="map"), "cannot be told from 0"
    )


def test_a_row_with_no_group_is_unobserved_and_said_to_be():
    data = DATA.assign(area=DATA["area"].mask(DATA.index < 3))
    fit = support.fit(data, "y ~ x + (1|area)", model="nb", method="map")
    assert warned(fit, "3 rows with an empty cell (area: 3)")
    assert fit.groups()[["level", "rows"]].iloc[0].tolist() == ["0", 22]
