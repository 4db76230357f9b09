"""Effects of columns that act in jumps."""

import numpy as np
import pytest
import support

import msnb_pymc as ms

DATA = support.panel("nb", 120).assign(speed=lambda d: 35 + 10 * (d["site"] % 4))
DATA["y"] *= 1 + (DATA["speed"] > 50)


def effects(terms):
    fit = support.fit(DATA, f"y ~ {terms}", model="nb", method="mle")
    table = ms.effects(fit).set_index(["variable", "change"])
    return table, fit.summary()["estimate"].to_numpy()[1:-1]


@pytest.mark.parametrize(
    "term",
    [
        "I(speed > 50)",
        "C(speed >= 55)",
        "I(speed in [55, 65])",
        "floor(speed / 50)",
        "I(speed // 50)",
    ],
)
def test_a_threshold_gives_the_ratio_for_crossing_it(term):
    table, [slope] = effects(term)
    assert table["rate_ratio"].to_dict() == {("speed", "45 → 55"): pytest.approx(np.exp(slope))}


def test_each_threshold_has_its_row():
    table, slopes = effects("I(speed > 40) + I(speed > 60)")
    assert table.loc["speed"].index.tolist() == ["35 → 45", "55 → 65"]
    np.testing.assert_allclose(table["rate_ratio"], np.exp(slopes))
    table, (second, third) = effects("C(minimum(speed, 55))")
    np.testing.assert_allclose(table["rate_ratio"], np.exp([second, third - second]))


def test_a_slope_beside_a_threshold_crosses_none():
    table, (slope, jump) = effects("x + I(x > 0)")
    assert table.loc[("x", "+1"), "rate_ratio"] == pytest.approx(np.exp(slope))
    assert table.loc[("x", "+1"), "elasticity"] == pytest.approx(slope * DATA["x"].mean())
    gap = DATA.query("x > 0")["x"].min() - DATA.query("x <= 0")["x"].max()
    assert table["rate_ratio"].iloc[1] == pytest.approx(np.exp(jump + slope * gap))


def test_a_comparison_of_two_columns_is_its_own_variable():
    table, [slope] = effects("I(x > w)")
    assert table["rate_ratio"].to_dict() == {("x > w", "0 → 1"): pytest.approx(np.exp(slope))}


def test_a_threshold_that_comes_round_again_is_its_own_variable():
    table, [slope] = effects("I(site % 10 < 5)")
    assert table["rate_ratio"].to_dict() == {
        ("site % 10 < 5", "0 → 1"): pytest.approx(np.exp(slope))
    }
    table, slopes = effects("C(site % 3)")
    assert table.loc["C(site % 3)"].index.tolist() == ["0 → 1", "0 → 2"]
    np.testing.assert_allclose(table["rate_ratio"], np.exp(slopes))


def test_a_remainder_inside_a_smooth_term_changes_nothing():
    plain, wrapped = (effects(f"sin(2 * pi * {t} / 10)")[0] for t in ("site", "(site % 10)"))
    np.testing.assert_allclose(wrapped, plain, atol=1e-6)


def test_a_spline_of_a_narrow_column_takes_a_step_within_its_range():
    table, _ = effects("bs(length, df=3)")
    assert table.index.tolist() == [("length", "+0.1")]
    assert 0.8 < table["rate_ratio"].item() < 1.25


def test_an_indicator_of_the_lag():
    table, [slope] = effects("I(lag(y) > 0)")
    assert table["rate_ratio"].to_dict() == {("lag(y, 1)", "0 → 1"): pytest.approx(np.exp(slope))}
