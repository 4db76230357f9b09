"""Formulas as users of R write them."""

import pandas as pd
import pytest
import support
from support import panel, warned

import msnb_pymc as ms

DATA = panel("nb+ri")


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("x + x^2", r"I\(x\*\*2\)"),
        ("x + x**2", r"I\(x\*\*2\)"),
        ("log(length)^3", r"I\(log\(length\)\*\*3\)"),
        ("x + x:x", r"I\(x\*\*2\)"),
        ("I(x^2)", r"x\*\*2"),
        ("x + 1|site", r"\(1\|site\)"),
        ("x + (x|site)", r"\(x\|\|site\)"),
        ("x + (1 + x|site)", r"\(1 \+ x\|\|site\)"),
        ("x + 1|year", r"\(1\|year\)"),
        ("x * w * x", r"I\(x\*\*2\)"),
        ("lag(x, default=2)", "no default"),
        ("x * (1|site)", "term of its own"),
        ("x - offset(log(length))", r"offset\(-x\)"),
        ("ifelse(x > 0, 1, 0)", r"I\(x > 0\)"),
        ("relevel(road, 'urban')", "reference="),
        ("I(road %in% c('urban'))", r"in \[1, 2\]"),
        ("ns(x, 3)", r"bs\(x, df=4\)"),
        ("poly(x, 2, raw=TRUE)", r"I\(x\*\*2\)"),
        ("log(length, 10)", "log10"),
        ("data$x", "name alone"),
        ("as.numeric(x > 0)", r"I\(x > 0\)"),
    ],
)
def test_a_habit_is_an_error_that_gives_our_spelling(terms, advice):
    with pytest.raises(ms.InputError, match=advice):
        support.model_of(DATA, f"y ~ {terms}", model="zinb-gamma")


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"where": "!is.na(x)"}, "Write not"),
        ({"where": "x > 0 && w > 0"}, "Write and"),
        ({"transitions": "w + w^2"}, r"I\(w\*\*2\)"),
    ],
)
def test_conditions_and_transitions_are_checked_too(options, advice):
    with pytest.raises(ms.InputError, match=advice):
        support.model_of(DATA, **options)


@pytest.mark.parametrize(
    ("theirs", "ours", "options"),
    [
        ("x + (1|site)", "x", {"random_intercept": True}),
        ("(1 | site) + x", "x", {"random_intercept": True}),
        ("x + (1|site) | w", "x | w", {"random_intercept": True}),
        ("factor(road) + as.factor(year)", "C(road) + C(year)", {}),
        ("(x + w)^2", "x * w", {}),
        ("1 | I((x > 1) | (w > 1))", "1 | I((x > 1) | (w > 1))", {}),
    ],
)
def test_accepted_spellings_give_the_same_fit(theirs, ours, options):
    shared = {"model": "zinb-gamma", "method": "mle"}
    pd.testing.assert_frame_equal(
        support.fit(DATA, f"y ~ {theirs}", **shared).summary(),
        support.fit(DATA, f"y ~ {ours}", **shared, **options).summary(),
    )


def test_a_random_intercept_names_the_unit_and_survives_saving(tmp_path):
    fit = ms.fit("y ~ x + (1|site)", DATA, model="nb", method="mle")
    fit.save(tmp_path / "fit.nc")
    assert ms.load(tmp_path / "fit.nc").units()["unit_effect"].size == 60


def test_signs_in_names_and_text_are_no_habits():
    data = DATA.rename(columns={"x": "cost$net!"}).assign(road=DATA["road"] + " && ns(")
    model = support.model_of(data, "y ~ `cost$net!`", where="road != 'ramp && ns('")
    assert model.parameters.names[1] == "cost$net!"


def test_bars_and_nesting_that_are_ours_still_work():
    data = DATA.eval("a = 1 * (x > 0)\nb = 1 * (w > 0)")
    support.model_of(data, "y ~ I(a + (a | b)) + w %in% road", where="(a | b) & (length > 0)")
    fit = ms.fit("y ~ x + 1 | w", data, model="zinb-gamma", method="mle")
    assert warned(fit, "1|w makes w a term of the zero part")


def test_an_id_fitted_as_a_number_is_named():
    fit = support.fit(DATA, "y ~ x | site", model="zinb-gamma", method="mle")
    assert warned(fit, "id site is fitted as a number in the zero part")
