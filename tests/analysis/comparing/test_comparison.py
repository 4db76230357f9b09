import itertools

import arviz as az
import numpy as np
import pandas as pd
import pytest
import support
from scipy import stats
from scipy.special import logsumexp
from support import KEYS, VARIANTS, panel, warned

import msnb_pymc as ms
from msnb_pymc.analysis.checking.chi_square import chi_square_p
from msnb_pymc.analysis.comparing import evidence, loo, paper_figures, verdict
from msnb_pymc.inference.samplers.convergence import psrf
from msnb_pymc.models.spec import Spec


def test_bridge_sampling_finds_a_known_integral_within_its_error():
    target, scores = stats.loggamma(2), []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        found = evidence.bridge(
            lambda x: target.logpdf(x).sum(axis=1) + 7, *target.rvs((2, 1000, 3), rng), rng
        )
        scores.append((found.log_evidence - 7) / found.error)
    assert abs(np.mean(scores)) < 4 / np.sqrt(40)
    assert 0.6 < np.std(scores) < 1.5


def test_evidence_loo_and_dic_equal_quadrature():
    data = panel("nb", 30)
    data.loc[0, "y"] = 25
    found = ms.compare({"nb": support.fit(data, "y ~ 1", model="nb")}).table.loc["nb"]
    level, log_alpha = np.meshgrid(np.linspace(0, 2, 101), np.linspace(-4, 2, 101))
    size, y = np.exp(-log_alpha), data["y"].to_numpy().reshape(30, 5, 1, 1)
    by_unit = stats.nbinom.logpmf(y, size, size / (size + np.exp(level))).sum(axis=1)
    joint = (
        by_unit.sum(axis=0) + stats.norm.logpdf(level, 0, 10) + stats.norm.logpdf(log_alpha, 0, 2)
    )
    assert found["log_evidence"] == pytest.approx(logsumexp(joint) + np.log(0.02 * 0.06), abs=0.02)
    exact = sum(logsumexp(joint) - logsumexp(joint - own) for own in by_unit)
    assert found["elpd_loo"] == pytest.approx(exact, abs=0.4)
    assert found["dic"] + 2 * found["log_likelihood_mean"] == pytest.approx(2, abs=0.3)


def test_a_unit_with_a_high_pareto_k_is_refitted(fitted):
    fit = fitted("nb")
    pointwise = fit.idata["log_likelihood"]["y"].to_numpy().reshape(-1, 80).copy()
    plain = loo.leave_one_unit_out(fit._posterior, pointwise, np.arange(80))
    pointwise[:, 4] = -3 * np.random.default_rng(0).exponential(size=len(pointwise))
    refitted = loo.leave_one_unit_out(fit._posterior, pointwise, np.arange(80))
    assert "1 unit (5), so the model was refitted" in refitted.note
    assert refitted.pointwise[4] == pytest.approx(plain.pointwise[4], abs=0.03)
    assert (
        loo.leave_one_unit_out(fit._posterior, pointwise[:, [4] * 80], np.arange(80)).pointwise
        is None
    )


def test_one_refit_serves_several_units(fitted):
    fit, units = fitted("nb"), np.arange(80)
    pointwise = fit.idata["log_likelihood"]["y"].to_numpy().reshape(-1, 80)
    plain = loo.leave_one_unit_out(fit._posterior, pointwise, units).pointwise
    chosen = np.argsort(pointwise.var(axis=0))[-3:]
    np.testing.assert_allclose(
        loo._refitted(fit._posterior, units, chosen), plain[chosen], atol=0.06
    )


def test_loo_is_arvizs(fitted):
    fit = fitted("pooled")
    pointwise = fit.idata["log_likelihood"]["y"].to_numpy().reshape(-1, 80)
    ours = loo.leave_one_unit_out(fit._posterior, pointwise, np.arange(80)).pointwise
    np.testing.assert_allclose(ours, az.loo(fit.idata, pointwise=True).elpd_i, atol=2e-3)


@pytest.mark.parametrize("truth", ["nb", "msnb"])
def test_the_verdict_is_right_where_the_papers_estimator_is_not(truth):
    fits = ms.fit_many(
        "y ~ x", panel(truth, 250), models=["nb", "zinb-tau", "msnb"], seed=0, **KEYS
    )
    result = ms.compare(fits)
    assert result.best == truth
    assert result.table["harmonic_mean"].idxmax() == "msnb"
    assert "conditional on sampled states" in repr(result)
    assert ("--transitions pooled" in repr(result)) == (truth == "nb")
    assert "<table" in result._repr_html_()


def test_likelihood_given_states_has_the_smoothed_mean(fitted):
    fit, data = fitted("pooled", "mle"), panel("pooled", 80)
    point = fit.summary()["estimate"]
    cells = np.log(
        support.count_pmf(
            data["y"], np.exp(point["Intercept"] + point["x"] * data["x"]), point["alpha"]
        )
    )
    exact = cells @ fit.states()["p_count_state"]
    values, plug_in = paper_figures._given_states(fit._posterior)
    assert plug_in == pytest.approx(exact)
    assert values.mean() == pytest.approx(exact, abs=4 * values.std() / np.sqrt(len(values)))


def test_unreliable_estimates_have_no_number(fitted):
    short = support.fit(panel("nb", 80), model="poisson", draws=15)
    result = ms.compare({"nb": fitted("nb"), "short": short})
    assert result.best is None
    assert result.to_dict()["models"]["short"]["log_evidence"] is None
    assert warned(result, "short: The marginal likelihood is not reliable")


def test_different_observations_are_refused(fitted):
    data = panel("nb", 80)
    for other in (data.drop(3), data.assign(y=data["y"][::-1].values)):
        with pytest.raises(ms.InputError, match="different observations"):
            ms.compare({"a": fitted("nb"), "b": support.fit(other, model="nb", method="mle")})


def test_a_fit_without_units_is_scored_on_the_others_units(fitted):
    rows = ms.fit("y ~ x", panel("nb", 80), model="nb", seed=1)
    table = ms.compare({"rows": rows, "units": fitted("nb")}).table
    assert np.ptp(table["elpd_loo"]) < 0.5
    assert np.ptp(table["elpd_loo_se"]) < 0.1


def test_the_verdict_says_noise_and_disagreement():
    columns = {
        "log_evidence": [-10.0, -10.05],
        "log_evidence_se": 0.1,
        "harmonic_mean": 0,
        "dic": 0,
    }
    table = pd.DataFrame(columns | {"gof_p": 0.001, "aic": np.nan}, ["a", "b"])
    pointwise, specs = (
        {"a": np.zeros(50), "b": np.linspace(0, 1, 50)},
        dict.fromkeys("ab", Spec("y ~ 1", "nb")),
    )
    text = " ".join(verdict.sentences(table, pointwise, specs))
    for phrase in ("within Monte Carlo noise", "disagrees: it puts b ahead", "fits poorly"):
        assert phrase in text
    precise = table.assign(log_evidence_se=1e-4)
    assert "0.05 ± 0.01" in next(verdict.sentences(precise, pointwise, specs))


def test_scale_reduction_sees_a_shifted_chain():
    draws = np.random.default_rng(0).normal(size=(4, 2000, 3))
    assert paper_figures.mpsrf(draws) == pytest.approx(1, abs=0.01)
    draws[0, :, 1] += 2  # the four chain means then have variance 1
    assert psrf(draws)[1] == pytest.approx(np.sqrt(1 + 5 / 4), abs=0.03)
    assert paper_figures.mpsrf(draws) >= psrf(draws).max()


def p_value(data, **options):
    fit = support.fit(data, method="mle", **options)
    return chi_square_p(fit._posterior, 400)


@pytest.mark.parametrize("variant", ["nb", "zinb-tau", "zinb-gamma", "msnb", "pooled"])
def test_goodness_of_fit_is_not_small_too_often_under_the_true_model(variant):
    values = [p_value(panel(variant, seed=seed), **VARIANTS[variant][0]) for seed in range(20)]
    assert sum(value < 0.05 for value in values) <= 3


def test_goodness_of_fit_rejects_poisson_on_overdispersed_counts():
    assert p_value(panel("nb"), model="poisson") < 0.01


def test_selection_keeps_what_matters_and_takes_a_category_whole():
    data = panel("msnb", 300)
    data["w"] = data["w"].mask(data.index == 4)
    data["y"] = data["y"] * np.where(data["road"] == "urban", 2, 1)
    data["noise"] = np.resize(["a", "b", "b", "c", "a", "c", "a"], len(data))
    result = ms.select("y ~ x + w + road + noise + offset(0 * length)", data, seed=0, **KEYS)
    assert result.formula == "y ~ x + road + offset(0 * length)"
    assert set(result.steps.query("action == 'dropped'")["term"]) == {"w", "noise"}
    assert list(dict.fromkeys(result.steps["stage"])) == [
        "NB by MLE",
        *(f"MSNB {n}% interval" for n in (60, 85, 95)),
    ]
    assert result.fit.to_dict()["rows"] == len(data) - 1


@pytest.mark.parametrize("variant", ["stationary", "covariate+ri"])
def test_variants_go_through_the_same_comparison(fitted, variant):
    row = ms.compare({variant: fitted(variant)}).table.loc[variant]
    assert row["log_evidence"] < row["elpd_loo"] < row["log_likelihood_mean"]


@pytest.mark.parametrize("model", ["nb", "msnb+pooled+ri"])
def test_arviz_compares_only_fits_of_the_same_counts(model):
    data = support.panel("pooled", 30, 6)
    data["w"] = data["w"].mask(data.index % 17 == 0)
    terms = ["x", "log1p(lag(y))", "x + log1p(lag(y))", "log1p(lag(y, 2))", "w"]
    fits = {one: support.fit(data, f"y ~ {one}", model=model, draws=100) for one in terms}
    for first, second in itertools.combinations(terms, 2):
        pair = {name: fits[name].idata for name in (first, second)}
        if [first, second] == terms[1:3]:
            assert len(az.compare(pair)) == 2
            continue
        with pytest.raises(ValueError, match="number of observations"):
            az.compare(pair)
    posterior = fits[terms[1]]._posterior
    by_count = fits[terms[1]].idata["log_likelihood"]["y"].sum("row").to_numpy().ravel()
    np.testing.assert_allclose(
        by_count, posterior.log_likelihood(posterior.theta, by_unit=False), atol=0.01
    )


def test_counts_that_could_pass_for_units_are_not_offered_to_arviz():
    fit = support.fit(support.panel("nb", 40, 2), "y ~ lag(y)", model="nb", draws=50)
    assert "log_likelihood" not in fit.idata.children


def test_one_series_without_a_chain_leaves_out_rows():
    data = support.panel("nb", 1, 60)
    series, rows = (
        support.fit(data, model="nb", unit=None, period=period) for period in ("year", None)
    )
    table = ms.compare({"series": series, "rows": rows}).table
    assert table["elpd_loo"]["series"] == pytest.approx(table["elpd_loo"]["rows"], abs=0.3)
    assert az.loo(series.idata).elpd == pytest.approx(table["elpd_loo"]["series"], abs=0.05)
    for own in (series.units(), series.states(), ms.paths(series)):
        assert own["row"].tolist() == data.index.tolist() and (own["series"] == 1).all()
    assert series.units()["total"].tolist() == data["y"].tolist()
