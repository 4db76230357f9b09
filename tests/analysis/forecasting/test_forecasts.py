import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from scipy.special import expit
from support import KEYS, VARIANTS, count_pmf, enumerate_paths, panel

import msnb_pymc as ms


def pooled_point(fit):
    point = fit.summary()["estimate"]
    return point, expit(point["p01:Intercept"]), expit(point["p10:Intercept"])


def test_forecast_equals_enumeration_also_after_a_gap():
    data = panel("pooled", 40).drop([4, 8, 9])
    fit = support.fit(data, transitions="pooled", method="mle")
    point, p01, p10 = pooled_point(fit)
    with pytest.warns(ms.MsnbWarning, match="carried forward"):
        table = ms.forecast(fit, 3)
    for site in (1, 2, 3):
        rows = data[data["site"] == site].set_index("year").reindex(range(2001, 2009))
        rate = np.exp(point["Intercept"] + point["x"] * rows["x"].ffill().values)
        paths, joint = enumerate_paths(
            rows["y"].fillna(-1), rate, point["alpha"], p01, p10, "stationary"
        )
        state, own = (joint @ paths / joint.sum())[-3:], table[table["site"] == site]
        assert own["year"].tolist() == [2006, 2007, 2008]
        np.testing.assert_allclose(own["p_count_state"], state, atol=1e-9)
        np.testing.assert_allclose(own["mean"], state * rate[-1], atol=1e-9)
        below = (
            1 - state[0] + state[0] * count_pmf(np.arange(200), rate[-1], point["alpha"]).cumsum()
        )
        assert own["p_zero"].iloc[0] == pytest.approx(below[0])
        assert below[own["upper"].iloc[0]] > 0.96 and below[own["upper"].iloc[0] - 1] < 0.99


def test_future_covariates_and_new_units():
    fit = support.fit(
        panel("pooled"), "y ~ x + road + offset(log(length))", transitions="pooled", method="mle"
    )
    point, p01, p10 = pooled_point(fit)
    future = pd.DataFrame(
        {"site": [1, "new"], "year": 2007, "x": 1.0, "road": "ramp", "length": 3.0}
    )
    with pytest.warns(ms.MsnbWarning, match="New units.*new"):
        table = ms.forecast(fit, future=future)
    assert table["horizon"].tolist() == [2, 2]
    np.testing.assert_allclose(
        table["mean"] / table["p_count_state"], 3 * np.exp(point["Intercept"] + point["x"])
    )
    assert table["p_count_state"][1] == pytest.approx(p01 / (p01 + p10))
    for wrong, message in (
        (future.drop(columns="length"), "no column 'length'"),
        (future.assign(road=["ramp", "tunnel"]), r"road has a category.*row 1 \('tunnel'\)"),
        (future.assign(year=2005), "after the fit's last period"),
        (future.assign(x=np.nan), "'x' is empty for new"),
    ):
        with pytest.raises(ms.InputError, match=message):
            ms.forecast(fit, future=wrong)


def test_a_trend_in_the_period_goes_on():
    fit = support.fit(panel("nb"), "y ~ year", model="nb", method="mle")
    means = ms.forecast(fit, 2).query("site == 1")["mean"].to_numpy()
    assert np.log(means[1] / means[0]) == pytest.approx(fit.summary().loc["year", "estimate"])


def test_the_week_of_a_two_column_period_goes_on():
    data = panel("nb", 20, 10).eval("week = year - 1990").assign(year=2021)
    fit = ms.fit("y ~ week", data, model="nb", method="mle", unit="site", period="year,week")
    level, slope, _ = fit.summary()["estimate"]
    means = ms.forecast(fit, 2).query("site == 1")["mean"]
    np.testing.assert_allclose(means, np.exp(level + slope * np.array([21, 22])))


def test_forecasts_feed_their_own_draws_into_the_lag():
    truth, formula = {"Intercept": 0.5, "log1p(lag(y))": 0.6, "alpha": 0.5}, "y ~ log1p(lag(y))"
    data = ms.simulate(formula, support.covariates(100, 8), truth, model="nb", seed=0, **KEYS)
    fit = support.fit(data, formula, model="nb", method="mle")
    level, slope, alpha = fit.summary()["estimate"]
    table, k = ms.forecast(fit, 2), np.arange(2000)
    first = np.exp(level + slope * np.log1p(data.query("year == 2008")["y"].to_numpy()))
    second = count_pmf(k, first[:, None], alpha) @ np.exp(level + slope * np.log1p(k))
    np.testing.assert_allclose(table.query("horizon == 1")["mean"], first)
    np.testing.assert_allclose(table.query("horizon == 2")["mean"], second, rtol=0.06)


def test_backtest_scores_equal_enumeration():
    data = panel("pooled", 40, 6)
    result = ms.backtest(
        "y ~ x", data, holdout=2, model="msnb+pooled", method="mle", seed=0, **KEYS
    )
    point, p01, p10 = pooled_point(
        support.fit(data, transitions="pooled", method="mle", where="year < 2005")
    )
    for row in result.scores.head(20).itertuples():
        rows = data[(data["site"] == row.site) & (data["year"] <= row.year)]
        rate = np.exp(point["Intercept"] + point["x"] * rows["x"].values)
        paths, joint = enumerate_paths(
            [*rows["y"][:-1], -1], rate, point["alpha"], p01, p10, "stationary"
        )
        state, k = joint @ paths[:, -1] / joint.sum(), np.arange(300)
        pmf = (1 - state) * (k == 0) + state * count_pmf(k, rate[-1], point["alpha"])
        y = rows["y"].iloc[-1]
        assert row.log_score == pytest.approx(np.log(pmf[y]), abs=1e-8)
        assert (row.pit_lower, row.pit_upper) == pytest.approx((pmf[:y].sum(), pmf[: y + 1].sum()))
        assert row.rps == pytest.approx(((pmf.cumsum() - (k >= y)) ** 2).sum(), abs=1e-6)
        assert [row.lower, row.upper] == np.searchsorted(pmf.cumsum(), [0.025, 0.975]).tolist()
    assert result.to_dict()["rows"] == 80
    assert result.to_dict()["log_score"] == pytest.approx(result.scores["log_score"].sum())


@pytest.mark.parametrize(("model", "refit"), [("msnb+ri", False), ("msnb+pooled", True)])
def test_changing_a_held_out_count_changes_no_earlier_forecast(model, refit):
    data, options = (
        panel("msnb+ri", 20, 7),
        {"model": model, "refit": refit, "draws": 100, "seed": 0},
    )
    other = data.assign(y=data["y"].mask((data["site"] == 3) & (data["year"] == 2006), 40))
    a, b = (
        ms.backtest("y ~ scale(x) + log1p(lag(y))", d, holdout=3, **options, **KEYS).scores
        for d in (data, other)
    )
    pd.testing.assert_frame_equal(a[a["year"] < 2006], b[b["year"] < 2006], check_exact=True)
    same = ["mean", "lower", "upper"]
    pd.testing.assert_frame_equal(
        a.loc[a["year"] == 2006, same], b.loc[b["year"] == 2006, same], check_exact=True
    )
    later = (a["site"] == 3) & (a["year"] == 2007)
    assert a.loc[later, "mean"].item() != b.loc[later, "mean"].item()


def test_backtest_prefers_the_true_model_and_scores_new_units():
    data = panel("nb+ri", 600, 6).query("site > 3 or year == 2006")
    result = ms.backtest("y ~ x", data, models=["nb", "nb+ri"], method="mle", seed=0, **KEYS)
    row = result.table.loc["nb+ri"]
    assert (result.best, row["rows"]) == ("nb+ri", 600)
    assert row["log_score_diff"] > 2 * row["log_score_diff_se"]
    assert row["coverage"] > 0.92
    with pytest.raises(ms.InputError, match="more periods than it holds out"):
        ms.backtest("y ~ x", data, holdout=6, **KEYS)


def test_backtest_says_when_intervals_fail():
    data = panel("nb").eval("y = y + 20 * (year == 2005)")
    result = ms.backtest("y ~ x", data, model="nb", method="mle", seed=0, **KEYS)
    assert "intervals of nb hold only" in result.verdict[0]


def test_screening_beside_empirical_bayes(fitted):
    data, table = panel("nb+ri", 80), ms.screen(fitted("nb+ri"), top=8)
    assert table["expected_rank"].tolist() == list(range(1, 81))
    assert (table["expected_p_top"].sum(), table["excess_p_top"].sum()) == pytest.approx((8, 8))
    table = table.set_index("site").sort_index()
    level, slope, alpha = support.fit(data, model="nb", method="mle").summary()["estimate"]
    rate = np.exp(level + slope * data["x"]).groupby(data["site"])
    gamma_poisson = rate.last() * (1 / alpha + table["total"]) / (1 / alpha + rate.sum())
    np.testing.assert_allclose(table["eb_expected"], gamma_poisson, rtol=1e-5)
    typical = ms.predict(fitted("nb+ri"), data.query("year == 2005"))["mean"]
    np.testing.assert_allclose(table["expected"] - table["excess"], typical, rtol=0.01)
    assert stats.pearsonr(table["excess"], table["eb_excess"]).statistic > 0.95
    with pytest.raises(ms.InputError, match="--random-intercept"):
        ms.screen(fitted("nb"), by="excess")


@pytest.mark.parametrize("variant", ["zinb-gamma", "msnb", "pooled", "zinb-tau+ri"])
def test_predictions_are_the_mean_of_simulated_counts(fitted, variant):
    fit, rows = (
        fitted(variant, "mle"),
        support.covariates(30_000, 4).assign(x=lambda d: d["site"] % 2),
    )
    drawn = ms.simulate(
        "y ~ x", rows, fit.summary()["estimate"].to_dict(), seed=0, **KEYS, **VARIANTS[variant][0]
    )
    predicted = ms.predict(fit, pd.DataFrame({"x": [0, 1]}))["mean"]
    np.testing.assert_allclose(predicted, drawn.groupby("x")["y"].mean(), rtol=0.04)


@pytest.mark.parametrize("method", ["mcmc", "mle"])
@pytest.mark.parametrize("variant", ["zinb-tau", "zinb-gamma", "covariate"])
def test_marginal_effects_equal_finite_differences_of_predictions(variant, method):
    data, formula = panel(variant, 150), "y ~ x + I(x**2) + road + offset(log(length)) | x"
    fit = support.fit(data, formula, method=method, draws=100, **VARIANTS[variant][0])
    table = ms.effects(fit).set_index("variable")

    def mean(**change):
        return ms.predict(fit, data.assign(**change))["mean"].mean()

    for name in table.index.drop("road").unique():
        slope = (mean(**{name: data[name] + 1e-4}) - mean(**{name: data[name] - 1e-4})) / 2e-4
        assert table.loc[name, "marginal_effect"] == pytest.approx(slope, rel=1e-5)
    urban = table[table["change"] == "ramp → urban"]
    assert urban["marginal_effect"].item() == pytest.approx(mean(road="urban") - mean(road="ramp"))
    assert (table["marginal_effect_lower"] < table["marginal_effect_upper"]).all()


def test_effects_of_nb_are_the_textbook_ones():
    fit = support.fit(
        panel("nb").eval("v = exp(w)"),
        "y ~ x + log(v) + offset(log(length))",
        model="nb",
        method="mle",
    )
    table, beta = ms.effects(fit).set_index("variable"), fit.summary()
    assert table.loc["x", "rate_ratio"] == pytest.approx(np.exp(beta.loc["x", "estimate"]))
    assert table.loc["x", "rate_ratio_upper"] == pytest.approx(
        np.exp(beta.loc["x", "upper"]), rel=0.02
    )
    assert table.loc[["v", "length"], "elasticity"].tolist() == pytest.approx(
        [beta.loc["log(v)", "estimate"], 1]
    )


def test_sampled_paths_average_to_the_states(fitted):
    table, states = ms.paths(fitted("msnb"), 1500), fitted("msnb").states()
    np.testing.assert_allclose(
        table.filter(like="path_").mean(axis=1), states["p_count_state"], atol=0.06
    )
    assert (table.loc[table["count"] > 0, "viterbi"] == 1).all()
    assert (table["viterbi"] == panel("msnb", 80)["count_state"]).mean() > 0.8
