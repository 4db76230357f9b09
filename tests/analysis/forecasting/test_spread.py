"""Forecasts and backtests in which units feed each other."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scoringrules
import support
from scipy.special import expit
from support import EPIDEMIC, KEYS, count_pmf, covariates, epidemic, ring

import msnb_pymc as ms
from msnb_pymc.analysis.forecasting import quantiles
from msnb_pymc.analysis.interpreting.components import components

PAIR = {"neighbours": pd.DataFrame({"a": [1], "b": [2]}), "method": "map", **EPIDEMIC}
SIZES = np.arange(70)


@pytest.fixture(scope="module")
def pair():
    return epidemic(2, 60, seed=1).assign(x=0.0)


def enumerated(point, counts):
    """P(count) as (horizon, site, count) for two steps, summed over both sites' next counts."""
    own, other = np.exp([point["spread1:Intercept"], point["spread2:Intercept"]])
    p01, p10 = expit([point["p01:Intercept"], point["p10:Intercept"]])

    def step(state, last, n):
        """From P(count state) a period before: P(count), and P(count state | count)."""
        rate = np.exp(point["Intercept"]) + own * last[n] + other * last[1 - n]
        state = state * (1 - p10) + (1 - state) * p01
        counting = state * count_pmf(SIZES, rate, point["alpha"])
        pmf = counting + (1 - state) * (SIZES == 0)
        return pmf, counting / pmf

    states = [1.0, 1.0]  # the first counts are long forgotten
    for last, now in itertools.pairwise(counts):
        states = [step(states[n], last, n)[1][now[n]] for n in (0, 1)]
    first, second = [step(states[n], counts[-1], n) for n in (0, 1)], np.zeros((2, len(SIZES)))
    for drawn in itertools.product(range(30), repeat=2):
        chance = first[0][0][drawn[0]] * first[1][0][drawn[1]]
        for n in (0, 1):
            second[n] += chance * step(first[n][1][drawn[n]], drawn, n)[0]
    return np.array([[first[0][0], first[1][0]], second])


def test_two_steps_equal_enumeration(pair):
    history = pair[pair["year"] <= 2058]
    fit = support.fit(history, "y ~ 1", **PAIR)
    exact = enumerated(fit.summary()["estimate"], history["y"].to_numpy(int).reshape(2, -1).T)
    table = ms.forecast(fit, 2).sort_values(["horizon", "site"])
    np.testing.assert_allclose(table["p_zero"], exact[..., 0].ravel(), atol=0.015)
    np.testing.assert_allclose(table["mean"], (exact @ SIZES).ravel(), rtol=0.06)
    result = ms.backtest("y ~ 1", pair, holdout=2, horizon=2, seed=0, **KEYS, **PAIR)
    later = result.scores[result.scores["horizon"] == 2]
    assert later["year"].tolist() == [2060, 2060]
    for n, row in enumerate(later.itertuples()):
        pmf = exact[1, n]
        assert row.log_score == pytest.approx(np.log(pmf[row.count]), abs=0.06)
        assert row.rps == pytest.approx(((pmf.cumsum() - (row.count <= SIZES)) ** 2).sum(), rel=0.1)


@pytest.mark.parametrize("change", ["y", "x"])
@pytest.mark.parametrize("model", ["auto", "msnb+pooled+ri"])
def test_nothing_held_out_changes_an_earlier_forecast(change, model):
    data = epidemic(6, 26).drop([23, 49])
    changed = data[change].mask(data["site"].isin([2, 3]) & (data["year"] == 2025), 9)
    options = {"model": model, "neighbours": ring(6), "holdout": 4, "horizon": 3, "seed": 0}
    options |= {} if model == "auto" else {"spread": EPIDEMIC["spread"], "method": "map"}
    a, b = (
        ms.backtest("y ~ scale(x) + neighbour_mean(x)", rows, **options, **KEYS).scores
        for rows in (data, data.assign(**{change: changed}))
    )
    pd.testing.assert_frame_equal(a[a["year"] < 2025], b[b["year"] < 2025], check_exact=True)
    forecast = ["mean", "lower", "upper", "lower_50"]
    blind = a["year"] - a["horizon"] < 2025 if change == "y" else a["year"] < 2025
    pd.testing.assert_frame_equal(a.loc[blind, forecast], b.loc[blind, forecast], check_exact=True)
    beside = (a["site"] == 4) & (a["year"] == 2026 - (change == "x")) & (a["horizon"] == 1)
    assert (a.loc[beside, "mean"] != b.loc[beside, "mean"]).all()


def test_the_interval_score_is_that_of_scoringrules():
    rng = np.random.default_rng(0)
    given, counts = np.sort(rng.poisson(8, (50, 23))), rng.poisson(8, 50)
    lower, upper = given[:, :11].astype(float), given[:, :11:-1].astype(float)
    alpha = 2 * quantiles.HUB[:11]
    theirs = scoringrules.weighted_interval_score(
        counts.astype(float), given[:, 11].astype(float), lower, upper, alpha, backend="numba"
    )
    np.testing.assert_allclose(quantiles.weighted_interval_score(given, counts), theirs)


def test_quantiles_come_in_the_hubs_layout(run):
    epidemic().to_csv("cases.csv", index=False)
    command = "forecast cases.csv --unit site --period year --formula y~x --model auto --seed 1"
    assert run(*command.split(), "--horizon", 2, "--quantiles", "hub", "--out", "hub")[0] == 0
    assert run(*command.split(), "--horizon", 2, "--out", "wide.csv")[0] == 0
    table, wide = pd.read_csv("hub/forecast.csv"), pd.read_csv("wide.csv")
    assert list(table) == ["site", "year", "horizon", "output_type", "output_type_id", "value"]
    assert table["output_type_id"][:23].tolist() == [
        0.01,
        0.025,
        *np.arange(5, 100, 5) / 100,
        0.975,
        0.99,
    ]
    assert table.query("output_type_id == 0.975")["value"].tolist() == wide["upper"].tolist()
    assert run(*command.split(), "--quantiles", "5,50")[0] == 2


def test_future_rows_for_one_unit_still_run_its_neighbours():
    fit = support.fit(epidemic(), "y ~ 1", neighbours=ring(12), method="map", **EPIDEMIC)
    one = ms.forecast(fit, future=pd.DataFrame({"site": [3], "year": [2033]}))
    every = ms.forecast(fit, 3).query("site == 3 and horizon == 3")
    assert one["mean"].item() == pytest.approx(every["mean"].item())


@pytest.mark.slow
def test_spread_is_recovered_and_explained():
    data = epidemic(60, 60)
    fit = support.fit(data, neighbours=ring(60), draws=300, **EPIDEMIC)
    table = fit.summary()
    truth = pd.Series(support.EPIDEMIC_TRUTH)[table.index]
    assert ((table["estimate"] - truth).abs() < 3 * table["sd"]).all()
    share = expit(table.loc[["p01:Intercept", "p10:Intercept"], "estimate"].to_numpy())
    slope = ms.effects(fit).set_index("variable").loc["lag(y, 1)", "marginal_effect"]
    factor = np.exp(table.loc["spread1:Intercept", "estimate"])
    assert slope == pytest.approx(factor * share[0] / share.sum(), rel=0.02)
    total = sum(np.nansum(part) for part in components(fit._posterior).values())
    assert total == pytest.approx(data["y"].sum(), rel=0.06)
    assert len(ms.plot_components(fit).collections) == 3
    assert [len(ax.patches) for ax in ms.plot_forecast(fit, 2, [1, 2])] == [6, 6]


def test_loo_says_that_it_is_no_hold_out():
    fit = support.fit(epidemic(), neighbours=ring(12), model="nb", spread=EPIDEMIC["spread"])
    assert support.warned(ms.compare({"spread": fit}), "LOO is no hold-out")


def test_the_mode_is_near_the_posterior_mean(fitted):
    mode, sampled = fitted("zinb-gamma", "map").summary(), fitted("zinb-gamma").summary()
    assert ((mode["estimate"] - sampled["estimate"]).abs() < 0.4 * sampled["sd"]).all()
    np.testing.assert_allclose(mode["sd"], sampled["sd"], rtol=0.15)


def test_hhh4s_published_fit(real_data):
    fit = ms.fit(
        "cases ~ t + season(52) + offset(log(POPULATION))",
        ms.read_table(real_data / "measles_weser_ems.csv"),
        model="nb",
        method="mle",
        unit="district",
        period="t",
        neighbours=real_data / "measles_weser_ems_neighbours.csv",
        spread=["lag(cases)", "neighbour_sum(lag(cases))"],
    )
    *_, own, neighbour, alpha = fit.summary()["estimate"]
    assert fit.to_dict()["log_likelihood"] == pytest.approx(-971.721, abs=5e-4)
    assert (*np.exp([own, neighbour]), alpha) == pytest.approx((0.6454, 0.01581, 2.014), rel=4e-4)


def test_a_unit_that_left_feeds_no_invented_counts_to_its_neighbours():
    data = epidemic(6, 40).query("site != 2 or year <= 2020")
    options = {"neighbours": ring(6), "method": "map", **EPIDEMIC}
    scored = ms.backtest("y ~ x", data, holdout=1, seed=0, **KEYS, **options).scores
    fit = support.fit(data.query("year < 2040"), **options)
    table = ms.forecast(fit, future=data.query("year == 2040"))
    np.testing.assert_allclose(table["mean"], scored["mean"], rtol=1e-5)
    everyone = ms.forecast(fit, future=covariates(6, 40).query("year == 2040"))
    np.testing.assert_allclose(everyone.query("site != 2")["mean"], scored["mean"], rtol=1e-5)


def test_excess_is_not_hidden_by_a_hot_spots_own_past():
    data = support.panel("nb", 150, 8).assign(x=0.0)
    data["y"] = np.random.default_rng(0).poisson(np.where(data["site"] <= 3, 30, 2))
    for model in ("nb", "nb+ri"):
        fit = support.fit(data, "y ~ 1", model=model, method="map", spread="lag(y)")
        table = ms.screen(fit, by="excess")
        assert set(table["site"][:3]) == {1, 2, 3}
        for prefix in ("", "eb_"):
            typical = table[f"{prefix}expected"] - table[f"{prefix}excess"]
            np.testing.assert_allclose(typical, data["y"].mean(), rtol=1e-3)
        assert "Past counts are no covariates" in " ".join(table.attrs["warnings"])
