"""What the analyses do with effects of groups and wandering levels."""

import numpy as np
import pandas as pd
import pytest
import support
from matplotlib.figure import Figure
from scipy import stats
from support import KEYS, in_areas, warned, with_effects

import msnb_pymc as ms
from msnb_pymc.inference.results.fit import posterior_of
from msnb_pymc.models.model import Draws
from msnb_pymc.models.typical import typical_rows

FORMULA = "y ~ x + (1|area) + (1|year)"
DATA = with_effects(FORMULA, in_areas(40, 8), truth={"Intercept": 2.0})


@pytest.fixture(scope="module")
def fit():
    return support.fit(DATA, FORMULA, model="nb", method="map")


def test_a_forecast_has_known_levels_own_effects_and_new_draws_for_others(fit):
    future = pd.DataFrame({"site": [1, 6, 41], "year": 2009, "x": 0.0, "area": [0, 1, 99]})
    table, value = ms.forecast(fit, future=future), fit.summary()["estimate"]
    known = np.exp(fit.groups()["estimate"][:2])
    factors = [*known, np.exp(value["sd(1|area)"] ** 2 / 2)]
    expected = np.exp(value["Intercept"] + value["sd(1|year)"] ** 2 / 2) * np.array(factors)
    np.testing.assert_allclose(table["mean"], expected, rtol=0.04)
    rng, size = np.random.default_rng(0), 1 / value["alpha"]
    rates = np.exp(rng.normal(value["Intercept"], np.hypot(*value.iloc[-2:]), 10**5))
    upper = np.quantile(rng.negative_binomial(size, size / (size + rates)), 0.975)
    assert table["upper"][2] == pytest.approx(upper, rel=0.15)
    said = " ".join(table.attrs["warnings"])
    assert "(1|year) has 1 level that the fit has not seen" in said and "new draws: 99" in said


@pytest.mark.parametrize("rename", [lambda year: year - 2000, "FY{}".format])
def test_a_column_that_renames_the_period_is_not_carried_forward(fit, rename):
    data = DATA.assign(season=DATA["year"].map(rename))
    other = support.fit(data, FORMULA.replace("year", "season"), model="nb", method="map")
    np.testing.assert_allclose(
        ms.forecast(other, 2)["mean"], ms.forecast(fit, 2)["mean"], rtol=0.01
    )


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("x + (1 + x||area) + (1|site)", {"model": "zinb-tau"}),
        ("x + (1|area) | w + (1|year)", {"model": "zinb-gamma"}),
        ("x + (1|year)", {"model": "msnb", "transitions": "(1|area)"}),
        ("x + (1|year) + (1|site)", {"model": "zinb-tau", "spread": "length ~ (1|area)"}),
    ],
)
def test_a_typical_mean_is_over_all_effects(terms, options):
    model = support.model_of(DATA, f"y ~ {terms}", **options)
    rng, size, cells = np.random.default_rng(0), 200_000, model.panel.cells.at(np.s_[:2, :1])
    theta = np.where(model.parameters.bounded, -0.4, rng.normal(0, 1, model.parameters.size))[None]
    draws = model.new_units(model.levels.drawn(theta.repeat(size, axis=0), rng), 2, rng)
    log_rate, _, chain = model.process(Draws(*draws), cells)
    values = (np.exp(log_rate) * chain.p01 / (chain.p01 + chain.p10))[..., 0]
    found = typical_rows(model, theta, cells.at(np.s_[:, 0]))[0]
    assert (np.abs(found - values.mean(axis=0)) < 4 * values.std(axis=0) / np.sqrt(size)).all()


def test_predict_and_effects_say_that_they_average_and_need_no_group(fit):
    table, value = ms.predict(fit, pd.DataFrame({"x": [0.0]})), fit.summary()["estimate"]
    assert table["mean"][0] == pytest.approx(
        np.exp(value["Intercept"] + (value.iloc[-2:] ** 2).sum() / 2)
    )
    effects = ms.effects(fit)
    assert effects["variable"].tolist() == ["x"]
    for result in (table, effects):
        assert "means over the effects of 1|area, 1|year" in result.attrs["warnings"][0]


def test_groups_that_follow_the_calendar_are_never_frozen():
    data = DATA.assign(era=DATA["year"] // 2)
    fit = support.fit(data, "y ~ x + (1|era)", model="nb", method="map")
    value, table = fit.summary()["estimate"], ms.forecast(fit, future=None)
    last = data.query("year == 2008")["x"].to_numpy()
    typical = np.exp(value["Intercept"] + value["x"] * last + value["sd(1|era)"] ** 2 / 2)
    np.testing.assert_allclose(table["mean"], typical, rtol=0.01)
    assert "'era' changes with the period" in " ".join(table.attrs["warnings"])
    with pytest.raises(ms.InputError, match="Give its coming values"):
        ms.forecast(support.fit(data, "y ~ era + (1|era)", model="nb", method="map"))


def test_a_new_period_s_score_hardly_depends_on_the_seed():
    totals = [
        ms.backtest("y ~ x + (1|year)", DATA, model="nb", method="mle", seed=seed, **KEYS)
        .table["log_score"]
        .item()
        for seed in range(4)
    ]
    assert np.ptp(totals) < 0.1


def test_an_effect_of_the_period_sets_no_unit_apart():
    fit = support.fit(DATA.query("site < 6"), "y ~ x + (1|year)", model="nb", method="map")
    assert "misses hot spots" in " ".join(ms.screen(fit).attrs["warnings"])
    with pytest.raises(ms.InputError, match="no unit has an excess"):
        ms.screen(fit, by="excess")


def test_laplace_s_approximation_is_doubted_in_a_zero_part():
    formula, options = "y ~ 1 | 1 + (1|area)", {"model": "zinb-gamma"}
    data = with_effects(
        formula, in_areas(100, 8), truth={"zero:sd(1|area)": 1.5, "Intercept": 2}, **options
    )
    assert warned(support.fit(data, formula, method="map", **options), "only through hidden states")


def test_screening_sees_a_bad_area(fit):
    worst = fit.groups().query("term == '1|area'").nlargest(1, "estimate")["level"].item()
    table = ms.screen(fit, by="excess", future=DATA.query("year == 2008").assign(year=2009, x=0.0))
    assert set((table["site"][:5] - 1) // 5) == {int(worst)}


def scores(data, formula=FORMULA, model="nb", **options):
    return ms.backtest(formula, data, model=model, method="map", seed=0, **KEYS, **options).scores


@pytest.mark.parametrize("model", ["nb", "msnb+pooled+wander"])
def test_a_backtest_never_sees_the_count_that_it_forecasts(model):
    changed = DATA.assign(y=DATA["y"].where(DATA["year"] < 2008, 500))
    a, b = (scores(data, model=model, holdout=2, horizon=2) for data in (DATA, changed))
    pd.testing.assert_frame_equal(a[["mean", "lower", "upper"]], b[["mean", "lower", "upper"]])


def test_a_backtest_learns_a_level_from_its_first_held_out_counts():
    late = DATA.query("area < 7 or year > 2006")
    late = late.assign(y=late["y"] * np.where(late["area"] == 7, 6, 1))
    means = scores(late, holdout=2).query("site > 35").groupby("year")["mean"].sum()
    usual = scores(DATA.query("area < 7 or year > 2006"), holdout=2).query("site > 35")
    ratio = means / usual.groupby("year")["mean"].sum()
    assert ratio[2007] == pytest.approx(1) and 3 < ratio[2008] < 6


def test_a_wandering_level_is_forecast_back_towards_zero():
    data = with_effects(
        "y ~ 1", in_areas(60, 8), truth={"sigma_unit": 0.8}, wander=True, model="poisson"
    )
    fit = support.fit(data, "y ~ 1", model="poisson+wander", method="map")
    level, sigma, rho = fit.summary()["estimate"]
    grid = np.linspace(-5, 5, 401)
    moving = stats.norm.pdf(grid, rho * grid[:, None], sigma * np.sqrt(1 - rho**2)) * 0.025
    belief = stats.norm.pdf(grid, 0, sigma)
    for counts in data.pivot(index="year", columns="site", values="y").to_numpy():
        belief = (belief * stats.poisson.pmf(counts[:, None], np.exp(level + grid))) @ moving
    belief, table = belief / belief.sum(axis=1, keepdims=True), ms.forecast(fit, 3)
    coming = ms.simulate(
        "y ~ 1", data.query("year == 2008"), {"Intercept": 1}, model="poisson", seed=0
    ).assign(year=2009)
    exact = (belief * stats.poisson.pmf(coming["y"].to_numpy()[:, None], np.exp(level + grid))).sum(
        axis=1
    )
    found = scores(pd.concat([data, coming]), "y ~ 1", "poisson+wander")["log_score"]
    np.testing.assert_allclose(found, np.log(exact), atol=1e-4)
    for _, own in table.groupby("horizon"):
        ratio = own["mean"] / (belief @ np.exp(level + grid))
        assert abs(ratio.mean() - 1) < 0.012 and ratio.std() < 0.03
        belief = belief @ moving
    last = fit.states().query("year == 2008")["unit_effect"].to_numpy()
    np.testing.assert_allclose(fit.units()["unit_effect"], last, atol=0.08)


@pytest.mark.slow
def test_compare_leaves_out_what_is_not_sound_and_says_why():
    models = {"areas": {"formula": "y ~ x + (1|area)"}, "plain": {}}
    models = {name: own | {"model": "nb"} for name, own in models.items()}
    result = ms.compare(ms.fit_many("y ~ x", DATA, models=models, chains=1, seed=0, **KEYS))
    assert result.table.loc["areas", ["log_evidence", "dic", "harmonic_mean"]].isna().all()
    assert warned(result, "span 8 effects of groups") and warned(
        result, "DIC and the harmonic mean"
    )
    assert result.best is None and "areas is the best by it" in " ".join(result.verdict)


def test_the_command_writes_groups_and_a_fit_that_opens_whole(run, tmp_path):
    DATA.assign(area="=" + DATA["area"].astype(str)).to_csv("roads.csv", index=False)
    flags = ("--unit", "site", "--period", "year", "--model", "nb", "--method", "map", "--wander")
    assert run("fit", "roads.csv", "--formula", FORMULA, *flags, "--out", "out")[0] == 0
    assert "'=0" in (tmp_path / "out/groups.csv").read_text()
    fit, table = ms.load("out/fit.nc"), pd.read_csv("out/groups.csv")
    assert table["term"].value_counts().to_dict() == {"1|site": 40, "1|area": 8, "1|year": 8}
    np.testing.assert_allclose(fit.groups()["upper"], table["upper"], atol=1e-3)
    assert posterior_of(fit).model.spec.wander
    assert [ax.get_title() for ax in ms.plot_groups(fit, ax=Figure())] == [
        "1|area",
        "1|year",
        "1|site",
    ]
    assert run("simulate", "out/fit.nc", "--set", "rho_unit=1")[0] == 0
    assert run("report", "out/fit.nc", "--out", "page")[0] == 0
    assert (tmp_path / "page/figures/groups_nb.png").exists() and (
        tmp_path / "page/groups.csv"
    ).exists()


def test_a_fit_without_groups_says_so(fitted):
    with pytest.raises(ms.InputError, match="no effects of groups"):
        fitted("nb", "mle").groups()


def test_one_series_can_wander():
    rows = support.covariates(1, 150).drop(columns="site")
    truth = {"Intercept": 3.0, "sigma_unit": 0.5, "rho_unit": 0.8}
    options = {"period": "year", "model": "poisson+wander", "seed": 0}
    fit = ms.fit("y ~ 1", ms.simulate("y ~ 1", rows, truth, **options), method="mle", **options)
    table = fit.summary()
    assert (np.abs(table["estimate"] - pd.Series(truth)) < 3.5 * table["sd"]).all()
    assert len(ms.forecast(fit, 2)) == 2


def test_a_saved_fit_simulates_levels_that_had_no_count(run):
    data = DATA.assign(y=DATA["y"].mask(DATA["year"] == 2008))
    support.fit(data, "y ~ 1 + (1|year)", model="poisson", method="map").save("fit.nc")
    run("simulate", "fit.nc", "--set", "Intercept=12", "--seed", 0, "--out", "drawn.csv")
    means = pd.read_csv("drawn.csv").groupby("year")["y"].mean()
    assert abs(means[2008] / means[2007] - 1) > 0.003  # eight times what chance allows
