"""What must hold of every forecast by auto, on simulated panels and under its options."""

import functools

import numpy as np
import pandas as pd
import pytest
from support import KEYS, ring

import msnb_pymc as ms

FORMULA = "y ~ x + season(12) + offset(log(tests))"
AHEAD = 3
# Units, periods, the mean count, and options.
CASES = {
    "busy": (6, 40, 60, {}),
    "sparse, with neighbours": (10, 40, 1.5, {"neighbours": ring(10)}),
    "under a year": (6, 22, 30, {"formula": "y ~ x + season(52) + offset(log(tests))"}),
    "one unit": (1, 60, 40, {}),
    "short": (20, 8, 10, {"formula": "y ~ x + offset(log(tests))", "method": "map"}),
    "random intercept": (5, 30, 30, {"random_intercept": True}),
    "wandering": (4, 26, 30, {"wander": True}),
}
QUICK = ("busy", "short", "one unit")


def cases_among(names):
    marked = [pytest.param(one, marks=() if one in QUICK else pytest.mark.slow) for one in names]
    return pytest.mark.parametrize("case", marked)


cases = cases_among(CASES)


@functools.cache
def rows_of(case):
    """With `AHEAD` more periods than the case has. Levels drift, and the slope of x is 0.4."""
    (units, periods, level, _), rng = CASES[case], np.random.default_rng(list(CASES).index(case))
    shape = (units, periods + AHEAD)
    site, year = np.indices(shape) + 1
    x, tests = rng.normal(0, 0.5, shape), rng.lognormal(5, 0.2, shape)
    drift = rng.normal(0, 0.03, shape).cumsum(axis=1) + rng.normal(0, 0.2, (units, 1))
    season = 0.2 * np.sin(2 * np.pi * year / 12)
    y = rng.poisson(level * tests / 150 * np.exp(0.4 * x + drift + season))
    columns = {"site": site, "year": year, "x": x, "tests": tests, "y": y}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def options_of(case):
    return {"formula": FORMULA, "seed": 0, **KEYS} | CASES[case][3]


def split(case):
    rows = rows_of(case)
    is_past = rows["year"] <= CASES[case][1]
    return rows[is_past], rows[~is_past]


@functools.cache
def fitted(case):
    return ms.fit_many(data=split(case)[0], models="auto", **options_of(case))


def totals(fits, *horizon, **options):
    return ms.forecast(fits, *horizon, **options).groupby("horizon")["mean"].sum().to_numpy()


@cases
@pytest.mark.parametrize("factor", [0.2, 10])
def test_a_future_offset_multiplies_the_forecast(case, factor):
    future = split(case)[1]
    scaled = future.assign(tests=factor * future["tests"])
    ratios = totals(fitted(case), future=scaled) / totals(fitted(case), future=future)
    np.testing.assert_allclose(ratios, factor, rtol=0.15)


@cases
@pytest.mark.parametrize("refit", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_nothing_after_the_origin_moves_a_forecast(case, refit):
    (past, future), horizon = split(case), 2
    future = future[future["year"] <= past["year"].max() + horizon]
    options = {"model": "auto", "holdout": horizon, "horizon": horizon, "refit": refit}
    results = [
        ms.backtest(data=pd.concat([past, later]), total="all", **options, **options_of(case))
        for later in (future, future.assign(y=5 * future["y"] + 20))
    ]
    assert not any("failed" in text for text in results[0].warnings)
    for name in ("scores", "totals"):
        a, b = (
            getattr(one, name).query(f"year - horizon == {past['year'].max()}") for one in results
        )
        assert set(a["horizon"]) == {1, 2} and (a["count"].to_numpy() != b["count"]).all()
        shown = ["model", "mean", "lower", "upper"]
        pd.testing.assert_frame_equal(a[shown], b[shown], rtol=1e-6)


@cases
def test_a_backtest_scores_what_forecast_issues(case):
    options = {"model": "auto", "holdout": AHEAD, "horizon": AHEAD, **options_of(case)}
    scores = ms.backtest(data=rows_of(case), **options).scores
    scores = scores.query(f"model == 'auto' and year - horizon == {CASES[case][1]}")
    issued = totals(fitted(case), future=split(case)[1])
    np.testing.assert_allclose(scores.groupby("horizon")["mean"].sum(), issued, rtol=0.04)


@cases
def test_a_periods_forecast_does_not_depend_on_the_later_ones(case):
    longer = ms.forecast(fitted(case), 4).query("horizon <= 2").reset_index(drop=True)
    pd.testing.assert_frame_equal(ms.forecast(fitted(case), 2), longer, rtol=1e-6)


@cases
def test_every_term_is_used_or_named(case):
    future = split(case)[1].query(f"year == {CASES[case][1] + 1}")
    raised = totals(fitted(case), future=future.assign(x=future["x"] + 1))
    slope = np.log(raised / totals(fitted(case), future=future)).item()
    plain = (
        ms.fit("y ~ x + offset(log(tests))", split(case)[0], model="nb", method="map", **KEYS)
        .summary()
        .loc["x"]
    )
    assert slope == pytest.approx(plain["estimate"], abs=0.05 + 2 * plain["sd"])
    warnings = " ".join(ms.forecast(fitted(case)).attrs["warnings"])
    assert ("auto leaves out season(52)" in warnings) == (case == "under a year")
    if case not in ("under a year", "short"):
        assert all("season(12" in fit.to_dict()["formula"] for fit in fitted(case).values())


@cases_among(["busy", "under a year", "short", "sparse, with neighbours", "one unit"])
@pytest.mark.parametrize(
    ("factor", "back", "sites"), [(0, 0, 99), (0, 1, 99), (20, 0, 99), (20, 1, 99), (100, 0, 1)]
)
def test_one_odd_period_is_followed_by_no_mean_above_twice_the_record(case, factor, back, sites):
    past = split(case)[0]
    is_odd = (past["year"] == past["year"].max() - back) & (past["site"] <= sites)
    past = past.assign(y=past["y"].mask(is_odd, factor * (past["y"] + 1)))
    fits = ms.fit_many(data=past, models="auto", **options_of(case))
    means = ms.forecast(fits, 4).groupby("horizon")["mean"]
    assert means.sum().max() <= 2.001 * past.groupby("year")["y"].sum().max()
    assert means.max().max() <= 2.001 * past["y"].max()


def test_the_ceiling_does_not_cut_off_what_a_covariate_brings():
    past, future = split("busy")
    raised = totals(fitted("busy"), future=future.assign(x=future["x"] + 4))  # five times the rate
    assert (raised > 2 * past.groupby("year")["y"].sum().max()).all()


def test_one_units_offset_moves_that_unit_alone():
    future = split("busy")[1]
    factors = np.where(future["site"] == 1, 30, 1)
    raised = ms.forecast(fitted("busy"), future=future.assign(tests=factors * future["tests"]))
    ratios = raised["mean"] / ms.forecast(fitted("busy"), future=future)["mean"]
    np.testing.assert_allclose(ratios, factors, rtol=0.15)


@pytest.mark.parametrize("seed", range(2))
def test_an_offset_does_not_move_the_zero_state(seed):
    rows = rows_of("sparse, with neighbours").assign(tests=10)
    rows["y"] = np.random.default_rng(seed).poisson(1, len(rows))
    fits = ms.fit_many(
        "y ~ offset(log(tests))", rows[rows["year"] <= 40], models="auto", **KEYS, seed=0
    )
    future = rows[rows["year"] > 40]
    ratios = totals(fits, future=future.assign(tests=100)) / totals(fits, future=future)
    np.testing.assert_allclose(ratios, 10, rtol=0.1)
