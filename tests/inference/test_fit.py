import pickle
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import support
from scipy.integrate import dblquad
from support import VARIANTS, panel, warned

import msnb_pymc as ms


def with_a_busy_site():
    data = panel(units=30)
    data.loc[data["site"] == 1, "y"] = [3, 1, 4, 1, 5]
    return data


def test_a_segment_with_crashes_in_all_five_years_gives_the_papers_figure():
    row = support.fit(with_a_busy_site()).units().iloc[0]
    assert (row["p01"], row["p10"], row["p1_bar_of_means"]) == pytest.approx((1 / 2, 1 / 6, 0.75))
    assert row["p1_bar"] == pytest.approx(0.7177, abs=5e-5)
    assert (row["p01_lower"], row["p10_upper"]) == pytest.approx((0.025, 1 - 0.025**0.2), abs=0.04)
    assert row["category"] == "always count"
    stationary = support.fit(with_a_busy_site(), initial="stationary", integrate=True, draws=100)
    second, first = (
        dblquad(lambda p, q, k=k: (p / (p + q)) ** k * (1 - q) ** 4, 0, 1, 0, 1)[0] for k in (2, 1)
    )
    assert round(second / first, 4) == 0.7900
    assert stationary.units()["p1_bar"][0] == pytest.approx(second / first, abs=5e-5)


@pytest.mark.parametrize(
    "options", [{}, {"initial": "stationary"}, {"priors": {"p01": "Beta(4, 2)"}}]
)
def test_integrated_and_sampled_routes_agree(options):
    fits = [support.fit(with_a_busy_site(), integrate=route, **options) for route in (True, False)]
    for name in ("beta", "alpha", "p01", "p10"):
        for power in (1, 2):
            a, b = (fit.idata["posterior"][name] ** power for fit in fits)
            error = np.hypot(az.mcse(a), az.mcse(b))
            assert (abs(a.mean(("chain", "draw")) - b.mean(("chain", "draw"))) < 4.5 * error).all()
    np.testing.assert_allclose(*(fit.states()["p_count_state"] for fit in fits), atol=0.025)


def test_posterior_equals_quadrature():
    """A Poisson mean with a flat enough prior on its log is Gamma(total, rows)."""
    data = panel("nb", 4)
    row = support.fit(data, "y ~ 1", model="poisson", draws=5000).summary().loc["Intercept"]
    grid = np.linspace(-3, 4, 4001)
    weight = np.exp(data["y"].sum() * grid - len(data) * np.exp(grid) - grid**2 / 200)
    mean = np.average(grid, weights=weight)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weight))
    assert row["estimate"] == pytest.approx(mean, abs=4 * sd / np.sqrt(row["ess"]))
    assert row["sd"] == pytest.approx(sd, rel=0.04)


@pytest.mark.parametrize("variant", ["zinb-gamma", "covariate", "nb+ri", "msnb+ri"])
def test_mcmc_recovers_simulated_parameters(fitted, variant):
    table, truth = fitted(variant).summary(), support.COUNT_PART | VARIANTS[variant][1]
    assert (abs(table["estimate"] - table.index.map(truth)) < 4 * table["sd"]).all()


def test_unit_effects_are_draws_from_their_posterior(fitted):
    fit = fitted("nb+ri", "mle")
    point, rows = fit.summary()["estimate"], panel("nb+ri", 80).query("site == 1")
    grid = np.linspace(-4, 4, 801)[:, None]
    rate = np.exp(point["Intercept"] + point["x"] * rows["x"].values + grid)
    weight = support.count_pmf(rows["y"].values, rate, point["alpha"]).prod(axis=1)
    below = np.cumsum(weight * np.exp(-0.5 * (grid[:, 0] / point["sigma_unit"]) ** 2))
    exact = np.interp([0.025, 0.975], below / below[-1], grid[:, 0])
    found = fit.units().loc[0, ["unit_effect_lower", "unit_effect_upper"]].astype(float)
    np.testing.assert_allclose(found, exact, atol=0.07)


def test_states_keep_the_users_columns_and_show_gaps():
    states = support.fit(panel().drop([0, 7]), method="mle").states()
    assert list(states) == ["site", "year", "count", "p_count_state"]
    assert len(states) == 299
    assert states.loc[states["count"].isna(), ["site", "year"]].values.tolist() == [[2, 2003]]
    assert (states.loc[states["count"] > 0, "p_count_state"] == 1).all()


def test_a_seed_repeats_a_fit_and_short_runs_are_warned_about():
    with pytest.warns(ms.MsnbWarning, match="effective sample size"):
        first = support.fit(panel(), draws=20)
    pd.testing.assert_frame_equal(first.summary(), support.fit(panel(), draws=20).summary())
    apart = replace(
        first._posterior.estimate,
        theta=first._posterior.estimate.theta + np.arange(4)[:, None, None],
    )
    assert warned(ms.Fit(first._posterior.model, apart), "R-hat")
    assert warned(support.fit(panel(), draws=200, target_accept=0.02), "divergence")


@pytest.mark.parametrize("method", ["mcmc", "mle"])
@pytest.mark.parametrize("variant", ["zinb-tau", "stationary", "covariate+ri"])
def test_a_saved_or_pickled_fit_is_whole(fitted, variant, method, tmp_path):
    fit = fitted(variant, method)
    fit.save(tmp_path / "fit.nc")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.nc"]
    for other in (ms.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert (repr(other), other.warnings) == (repr(fit), fit.warnings)
        pd.testing.assert_frame_equal(other.states(), fit.states())
        pd.testing.assert_frame_equal(ms.forecast(other), ms.forecast(fit))


def test_awkward_columns_survive_saving(tmp_path):
    data = panel(units=30).rename(columns={"x": "lane/width é", "w": "alpha"})
    data["site"] = data["site"].map("{:03d}".format)
    data["year"] = pd.to_datetime(data["year"].astype(str))
    data["road"] = pd.Categorical(data["road"], ["urban", "rural", "ramp"])
    data.loc[3, "road"] = np.nan
    formula = "y ~ bs(`lane/width é`, df=3) + road + alpha"
    fit = support.fit(data, formula, method="mle", where="length > 0.6 and year != '2002-01-01'")
    fit.save(tmp_path / "fit.nc")
    other = ms.load(tmp_path / "fit.nc")
    assert {"alpha", "beta:alpha", "road[T.rural]"} < set(other.summary().index)
    pd.testing.assert_frame_equal(other.summary(), fit.summary())
    pd.testing.assert_frame_equal(other.states(), fit.states())


def test_fits_show_as_tables_with_text_escaped():
    data = panel().rename(columns={"x": "<b>x"})
    page = support.fit(data, "y ~ `<b>x`", method="mle")._repr_html_()
    assert "<table" in page
    assert "&lt;b&gt;x" in page
