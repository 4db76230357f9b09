"""Forecasts and backtests in which units feed each other."""

import itertools
import json
import shlex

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
from msnb_pymc.inference import fitting
from msnb_pymc.inference.optimisers import search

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


def test_a_mixture_scores_as_its_members_probabilities_by_their_weights():
    result = ms.backtest("y ~ x", epidemic(), model="auto", holdout=3, horizon=2, seed=0, **KEYS)
    by_model = result.scores.pivot(index=["horizon", "site", "year"], columns="model")
    for values in (np.exp(by_model["log_score"]), by_model["mean"], by_model["pit_upper"]):
        weighted = values.mul(result.weights, level="horizon")[list(result.weights)]
        np.testing.assert_allclose(values["auto"], weighted.sum(axis=1), 1e-4)
    assert list(result.members)[-2:] == ["auto-direct", "auto-direct-2"]
    facts = result.to_dict()
    assert facts["log_score"] == facts["models"]["auto"]["log_score"]
    assert [row["rows"] for row in facts["horizons"] if row["model"] == "auto"] == [36, 24]


@pytest.mark.parametrize(
    ("units", "periods", "members"),
    [
        (1, 40, "lag growth level direct"),
        (3, 25, "lag growth level direct"),
        (20, 6, "nb switching recent"),
        (20, 9, "nb switching recent lag"),
    ],
)
def test_auto_suits_any_shape(units, periods, members):
    data = support.panel("pooled", units, periods)
    fits = ms.fit_many("y ~ 1", data, models="auto", draws=50, seed=0, **KEYS)
    assert list(fits) == [f"auto-{name}" for name in members.split()]
    means = [ms.forecast(fit)["mean"] for fit in fits.values()]
    mixed = ms.forecast(fits)
    weights = np.ravel(list(mixed.attrs["weights"].values()))
    np.testing.assert_allclose(mixed["mean"], weights @ np.array(means), rtol=0.05)


def test_printed_members_can_be_pasted(run):
    epidemic().rename(columns={"y": "new cases"}).to_csv("cases.csv", index=False)
    ring(12).to_csv("links.csv", index=False)
    common = shlex.split("backtest cases.csv --unit site --period year --neighbours links.csv")
    common += ["--holdout", 2, "--horizon", 2]
    auto = ["--model", "auto", "--formula", "`new cases` ~ season(6) + offset(log(length))"]
    text, facts = run(*common, *auto)[1], json.loads(run(*common, *auto, "--json")[1])
    flags = shlex.split(text.split("auto-growth:\n")[1].splitlines()[0])
    alone = json.loads(run(*common, *flags, "--json")[1])
    assert alone["log_score"] == pytest.approx(facts["models"]["auto-growth"]["log_score"])
    flags = shlex.split(text.split("auto-seasonal-2:\n")[1].splitlines()[0])
    alone = json.loads(run(*common, *flags, "--json")[1])["horizons"][-1]
    assert (facts["horizons"][-1]["model"], alone["horizon"]) == ("auto-seasonal", 2)
    assert alone["log_score"] == pytest.approx(facts["horizons"][-1]["log_score"])


def test_a_member_that_fails_is_left_out(monkeypatch):
    real = fitting.estimate_posterior

    def fail_without_dispersion(model, *rest):
        if "dispersion" not in model.spec.terms:
            raise ArithmeticError("no luck")
        return real(model, *rest)

    monkeypatch.setattr(fitting, "estimate_posterior", fail_without_dispersion)
    with pytest.warns(ms.MsnbWarning, match="auto-lag failed and is left out: no luck"):
        assert len(ms.fit_many("y ~ x", epidemic(), models="auto", **KEYS)) == 3


def test_a_member_that_explodes_is_left_out():
    data, options = epidemic(), {"model": "nb", "method": "mle"}
    fits = {
        "calm": support.fit(data, **options),
        "wild": support.fit(data, "y ~ lag(y)", **options),
    }
    fits["wild"]._posterior.theta[0, 1] = 3.0
    with pytest.warns(ms.MsnbWarning, match="wild explodes, and is left out"):
        mixed = ms.forecast(fits, 6)
    pd.testing.assert_frame_equal(mixed, ms.forecast(fits["calm"], 6))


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


def test_auto_does_not_switch_without_zeros():
    data = epidemic(4, 40).eval("y = y + 20")
    fits = ms.fit_many("y ~ 1", data, models="auto", seed=0, **KEYS)
    assert {fit.model for fit in fits.values()} == {"nb"}


@pytest.mark.parametrize("weeks", [20, 56])
def test_auto_reaches_its_modes_on_sparse_counts(real_data, weeks):
    data = ms.read_table(real_data / "measles_weser_ems.csv").query("t <= @weeks")
    options = {"neighbours": real_data / "measles_weser_ems_neighbours.csv", "seed": 0}
    formula = "cases ~ log(population) + season(52)"
    fits = ms.fit_many(formula, data, models="auto", unit="district", period="t", **options)
    assert len(fits) == (4 if weeks < 52 else 5)
    assert ms.forecast(fits, 2)["mean"].max() < 2 * data["cases"].max()
    assert ("season" in fits["auto-lag"].to_dict()["formula"]) == (weeks >= 52)


def test_the_mode_is_sought_with_spread_parts_in_each_others_roles(real_data, monkeypatch):
    data = ms.read_table(real_data / "dengue_rio.csv")
    options = {"unit": "district", "period": "t", "formula": "cases ~ log(population) + season(12)"}
    options["neighbours"] = real_data / "dengue_rio_neighbours.csv"
    job = fitting.make_jobs("auto", options, data)["auto-lag"]
    found = fitting.fit_job(job, data).to_dict()["log_likelihood"]
    monkeypatch.setattr(search, "traded", lambda *_: [])
    assert found > fitting.fit_job(job, data).to_dict()["log_likelihood"] + 20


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
