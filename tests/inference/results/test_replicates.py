from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import support
from scipy import stats

import msnb_pymc as ms
from msnb_pymc.inference.results import replicates

SHORT = {"draws": 100, "chains": 2}


def test_rows_match_the_table_and_have_their_own_mean_and_likelihood():
    data = support.panel("nb").drop([0, 7]).sample(frac=1, random_state=0)
    data["y"] = data["y"].mask(data.index == 20)
    fit = support.fit(data, model="nb", **SHORT)
    tree, kept = fit.sample_posterior_predictive(seed=1), data.dropna()
    observed = tree["observed_data"]["y"].to_dataframe()
    assert list(observed.index) == list(kept.index)
    np.testing.assert_array_equal(observed[["unit", "period", "y"]], kept[["site", "year", "y"]])
    beta, alpha = (tree["posterior"][name].to_numpy() for name in ("beta", "alpha"))
    rate, alpha = np.exp(beta[..., :1] + beta[..., 1:] * kept["x"].to_numpy()), alpha[..., None]
    errors = (tree["posterior_predictive"]["y"].to_numpy() - rate) / np.sqrt(rate + alpha * rate**2)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.02)
    exact = np.log(support.count_pmf(kept["y"].to_numpy(), rate, alpha))
    np.testing.assert_allclose(tree["log_likelihood"]["y"], exact, atol=1e-8)
    assert stats.kstest(az.loo_pit(tree)["y"], "uniform").pvalue > 0.001
    assert fit.idata["observed_data"]["y"].min() == -1
    assert fit.idata["log_likelihood"]["y"].dims[-1] == "unit"


def test_units_keep_the_effects_and_chains_that_the_tree_holds():
    data = support.panel("msnb+ri", 30)
    tree = support.fit(data, model="msnb+ri", **SHORT).sample_posterior_predictive(draws=80)
    drawn, posterior = tree["posterior_predictive"]["y"].to_numpy(), tree["posterior"]
    beta, alpha = posterior["beta"].to_numpy(), posterior["alpha"].to_numpy()[..., None]
    effect, p01, p10 = (
        posterior[name].sel(unit=data["site"].to_numpy()).to_numpy()
        for name in ("unit_effect", "p01", "p10")
    )
    rate = np.exp(beta[..., :1] + beta[..., 1:] * data["x"].to_numpy() + effect)
    long_run, steps = p01 / (p01 + p10), data["year"].to_numpy() - 2001
    share = long_run + (0.5 - long_run) * (1 - p01 - p10) ** steps
    errors = (drawn - share * rate) / np.sqrt(share * rate * (1 + rate * (alpha + 1 - share)))
    assert (errors.mean(), errors.std()) == pytest.approx((0, 1), abs=0.04)


@pytest.mark.parametrize(
    ("formula", "model"), [("y ~ x", "msnb+pooled"), ("y ~ x", "nb+ri"), ("y ~ lag(y)", "nb")]
)
def test_arviz_cannot_leave_out_a_count_that_is_linked_to_others(formula, model):
    fit = support.fit(support.panel("pooled", 20), formula, model=model, **SHORT)
    tree = fit.sample_posterior_predictive(draws=20)
    for function in (az.loo_pit, az.loo_expectations):
        with pytest.raises(TypeError, match="log likelihood not found"):
            function(tree)
    assert np.isfinite(az.loo(fit.idata).elpd)


@pytest.mark.parametrize("plot", [az.plot_ppc_rootogram, az.plot_ppc_pit, az.plot_ppc_interval])
def test_arviz_draws_a_panel(fitted, plot):
    figure = plot(fitted("msnb").sample_posterior_predictive(draws=50)).viz["figure"].item()
    assert figure.axes[0].has_data()
    plt.close(figure)


def test_a_point_estimate_with_spread_replicates_the_counts_it_scores():
    data = support.epidemic()
    fit = support.fit(data, **support.EPIDEMIC, neighbours=support.ring(12), method="mle")
    tree = fit.sample_posterior_predictive()
    drawn, observed = tree["posterior_predictive"]["y"], tree["observed_data"]["y"]
    assert drawn.shape == (1, 1000, 12 * 29)
    np.testing.assert_array_equal(observed, data.query("year > 2001")["y"])
    assert drawn.sum("row").quantile(0.01) < observed.sum() < drawn.sum("row").quantile(0.99)


@pytest.mark.parametrize(("slope", "explodes"), [(0.3, False), (2, True)])
def test_replicates_that_explode_are_warned_of(slope, explodes, recwarn):
    priors = {"log1p(lag(y))": f"Normal({slope}, 0.001)", "Intercept": "Normal(1, 0.001)"}
    options = {"model": "nb", "method": "map", "priors": priors}
    fit = support.fit(support.epidemic(), "y ~ log1p(lag(y))", **options)
    drawn = fit.sample_posterior_predictive(draws=40)["posterior_predictive"]["y"]
    assert (drawn.max() > 10**6) == explodes
    assert any("replicates explode" in str(one.message) for one in recwarn) == explodes


def test_the_seed_decides(fitted):
    first, again, other = (
        fitted("nb").sample_posterior_predictive(seed=seed, draws=5)["posterior_predictive"]["y"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again)
    assert not first.equals(other)


def test_draws_are_thinned_to_fit_memory_and_more_are_refused(fitted, monkeypatch):
    monkeypatch.setattr(replicates, "_MOST_VALUES", 4 * 400 * 30)
    with pytest.raises(ms.InputError, match="draws=30 or fewer"):
        fitted("nb").sample_posterior_predictive(draws=31)
    tree = fitted("nb").sample_posterior_predictive()
    for name in ("posterior", "sample_stats", "posterior_predictive", "log_likelihood"):
        assert tree[name].sizes["draw"] == 30


@pytest.mark.parametrize("options", [{"seed": -1}, {"seed": 0.5}, {"draws": 0}, {"draws": 401}])
def test_bad_arguments_are_named(fitted, options):
    with pytest.raises(ms.InputError, match=next(iter(options))):
        fitted("nb").sample_posterior_predictive(**options)


def test_statistics_have_both_names(fitted):
    found = fitted("nb").idata["sample_stats"]
    assert found["tree_depth"].equals(found["depth"])
    assert found["acceptance_rate"].equals(found["mean_tree_accept"])
    assert found["reached_max_treedepth"].equals(found["maxdepth_reached"])


@pytest.mark.parametrize(
    "name", ["format1", "format1_lag", "format2", "format3", "format4", "format5"]
)
def test_saved_fits_of_every_format(name):
    fit = ms.load(Path(__file__).parents[1] / f"{name}.nc")
    tree = fit.sample_posterior_predictive(draws=2)
    assert tree["posterior_predictive"]["y"].shape[1:] == (2, fit.to_dict()["rows"])
    assert tree["observed_data"]["y"].min() >= 0
    assert ("acceptance_rate" in tree["sample_stats"]) == (fit.method == "mcmc")
