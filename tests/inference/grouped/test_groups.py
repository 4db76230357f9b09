"""Fits with effects of groups, against dense calculations, PyMC and glmmTMB."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import support
from scipy import linalg, optimize, sparse
from scipy.special import expit, logsumexp
from support import KEYS, differences, enumerate_paths, in_areas, with_effects

import msnb_pymc as ms
from msnb_pymc.inference.grouped import laplace
from msnb_pymc.inference.grouped.anchor import find_anchor
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.inference.results.fit import posterior_of
from msnb_pymc.kernels.cholesky import Cholesky
from msnb_pymc.models import per_unit
from msnb_pymc.models.spatial import Field

# Sites 1 to 8 in a row, 9 to 14 in a ring, and the island 15.
LINKS = pd.DataFrame(
    [(k, k + 1) for k in (*range(1, 8), *range(9, 14))] + [(14, 9)], columns=["a", "b"]
)
CASES = {
    "crossed": ("x + (1|area) + (1|year)", {}),
    "nested": ("x + (1|area) + (1 + x||site)", {"model": "zinb-tau"}),
    "zero": ("x + (1|year) | w + (1|area)", {"model": "zinb-gamma", "dispersion": "(1|area)"}),
    "moves": ("x", {"model": "msnb", "p01": "(1|year)", "p10": "(0 + w|area)"}),
    "spread": ("x", {"model": "msnb", "spread": "lag(y) ~ (1|area)"}),
    "spatial": ("x + spatial() + (1|year)", {"neighbours": LINKS, "wander": True}),
}


def case(name):
    terms, options = CASES[name]
    data = with_effects(f"y ~ {terms}", in_areas(15), **options).drop(index=[2, 5, 6, 19])
    return support.model_of(data, f"y ~ {terms}", **{"model": "nb", **options})


def test_the_sparse_factor_matches_dense_algebra():
    half = sparse.random_array((200, 200), density=0.01, rng=0).tolil()
    half[7] = 0.1  # a crowded row
    matrix = sparse.csr_array(half @ half.T + sparse.eye_array(200))
    factor, inverse = Cholesky(matrix), np.linalg.inv(matrix.toarray())
    np.testing.assert_allclose(factor.solve(np.eye(200)), inverse, atol=1e-12)
    where = matrix.nonzero()
    np.testing.assert_allclose(factor.inverse()[where], inverse[where], atol=1e-12)
    assert factor.log_determinant == pytest.approx(-np.linalg.slogdet(inverse)[1])
    with pytest.raises(np.linalg.LinAlgError):
        Cholesky(matrix - 1.5 * sparse.eye_array(200))


def scaled_icar():
    """The covariance for LINKS, by pseudo-inverses."""
    adjacent, blocks = np.zeros((15, 15)), []
    adjacent[LINKS["a"] - 1, LINKS["b"] - 1] = adjacent[LINKS["b"] - 1, LINKS["a"] - 1] = 1
    for part in (slice(0, 8), slice(8, 14)):
        covariance = np.linalg.pinv(
            np.diag(adjacent.sum(axis=1))[part, part] - adjacent[part, part]
        )
        blocks.append(covariance / np.exp(np.log(np.diag(covariance)).mean()))
    return adjacent, linalg.block_diag(*blocks, 1.0)


def test_the_field_is_scaled_and_sums_to_zero_in_each_part():
    adjacent, covariance = scaled_icar()
    field = Field(sparse.csr_array(np.triu(adjacent)))
    basis, precision, root = (
        field.basis.toarray(),
        field.precision.toarray(),
        field.drawn(np.eye(15)),
    )
    np.testing.assert_allclose(basis @ np.linalg.solve(precision, basis.T), covariance, atol=1e-10)
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-10)
    assert field.log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])


def test_effects_enter_each_part_as_its_definition_says():
    options = {
        "model": "msnb",
        "p01": "(1|year)",
        "p10": "(0 + w|area)",
        "spread": "length ~ (1|area)",
    }
    data = with_effects(formula := "y ~ x + (0 + x|site)", in_areas(10, 4), **options)
    model, rng = support.model_of(data, formula, **options), np.random.default_rng(0)
    theta = rng.normal(0, 0.5, model.parameters.size + model.levels.size)
    value = dict(
        zip(
            model.parameters.names,
            model.parameters.to_user(theta[: model.levels.first]),
            strict=True,
        )
    )
    effect = {term.name: theta[term.at] for term in model.levels.terms}
    for unit, (_, rows) in enumerate(data.groupby("site")):
        x, area = rows["x"].to_numpy(), unit // 5
        rate = np.exp(value["Intercept"] + (value["x"] + effect["x|site"][unit]) * x)
        rate += rows["length"].iloc[0] * np.exp(
            value["spread1:Intercept"] + effect["spread1:1|area"][area]
        )
        p01 = expit(value["p01:Intercept"] + effect["p01:1|year"])
        p10 = expit(value["p10:Intercept"] + effect["p10:w|area"][area] * rows["w"].to_numpy())
        paths = enumerate_paths(rows["y"], rate, value["alpha"], p01, p10, "stationary")[1]
        assert per_unit.log_likelihood(model, theta)[unit] == pytest.approx(np.log(paths.sum()))


@pytest.mark.parametrize("name", CASES)
def test_laplace_matches_a_dense_one_and_all_gradients_match_differences(name):
    model = case(name)
    anchor, size = find_anchor(model, model.blocks, model.default_priors).anchor, model.levels.first
    away = anchor.origin + np.random.default_rng(0).normal(0, 0.1, len(anchor.origin))
    np.testing.assert_allclose(
        anchor(away)[1], differences(lambda x: anchor(x)[0], away), atol=1e-4
    )
    theta, likelihood = away[:size], objectives.likelihood(model.blocks)
    roots = [
        np.exp(theta[term.sd_at])
        * (
            linalg.sqrtm(scaled_icar()[1] + 1e-14 * np.eye(15)).real
            if "spatial" in term.name
            else np.eye(term.group.fitted)
        )
        for term in model.levels.terms
    ]
    root = linalg.block_diag(*roots)

    def downhill(z):
        value, gradient = likelihood(np.r_[theta, root @ z])
        return z @ z / 2 - value, z - gradient[size:] @ root

    mode = optimize.minimize(downhill, np.zeros(len(root)), jac=True, tol=1e-10)
    steps = 1e-3 * np.eye(len(root))
    hessian = np.array([downhill(mode.x + h)[1] - downhill(mode.x - h)[1] for h in steps]) / 2e-3
    found = laplace.marginal(anchor, theta)
    assert found.value == pytest.approx(-mode.fun - np.linalg.slogdet(hessian)[1] / 2, abs=1e-3)
    slopes = differences(lambda at: laplace.marginal(anchor, at).value, theta, 0.01)
    np.testing.assert_allclose(found.gradient, slopes, atol=2e-3)


def test_a_point_s_effects_have_their_posterior_means():
    """The mode would be too high: a log-rate's posterior leans to the left."""
    data = with_effects("y ~ 1 + (1|area)", in_areas(200, 1), truth={"Intercept": -0.7})
    fit = support.fit(data, "y ~ 1 + (1|area)", model="poisson", method="map")
    level, sd = fit.summary()["estimate"]
    grid, totals = np.linspace(-4, 4, 801), data.groupby("area")["y"].sum().to_numpy()[:, None]
    weights = totals * grid - 5 * np.exp(level + grid) - grid**2 / (2 * sd**2)
    means = np.exp(weights - logsumexp(weights, axis=1, keepdims=True)) @ grid
    assert (
        np.abs(fit.groups()["estimate"] - means).max()
        < 0.2 * np.abs(grid[weights.argmax(axis=1)] - means).max() + 0.003
    )


def agree(table, draws, slack=0.2):
    """Means within `slack` sds, and sds within that share."""
    assert (np.abs(table["estimate"] - draws.mean(axis=0)) < slack * draws.std(axis=0)).all()
    np.testing.assert_allclose(table["sd"], draws.std(axis=0), rtol=slack)


@pytest.mark.slow
def test_spatial_matches_a_model_written_with_pm_icar():
    options = {"model": "nb", "neighbours": LINKS}
    data = with_effects("y ~ x + spatial()", in_areas(15), truth={"sd(spatial)": 0.8}, **options)
    fit, (adjacent, covariance) = support.fit(data, "y ~ x + spatial()", **options), scaled_icar()
    x = (data["x"] - data["x"].mean()) / data["x"].std(ddof=0)
    with pm.Model():
        parts = []
        for name, part in {"row": slice(0, 8), "ring": slice(8, 14)}.items():
            links = adjacent[part, part].astype(int)
            plain = np.linalg.pinv(np.diag(links.sum(axis=1)) - links)
            own = pm.ICAR(name, W=links, zero_sum_stdev=0.1)
            parts.append((own - own.mean()) * np.sqrt(covariance[part, part][0, 0] / plain[0, 0]))
        field = pm.HalfNormal("sd", 2) * pm.math.concatenate([*parts, pm.Normal("island", shape=1)])
        pm.Deterministic("field", field)
        rate = pm.math.exp(
            pm.Normal("a", 0, 10)
            + pm.Normal("b", 0, 5) * x.to_numpy()
            + field[data["site"].to_numpy() - 1]
        )
        pm.NegativeBinomial("y", mu=rate, alpha=1 / pm.LogNormal("alpha", 0, 2), observed=data["y"])
        theirs = pm.sample(2000, chains=2, target_accept=0.95, random_seed=0, progressbar=False)
    draws = theirs["posterior"].to_dataset().stack(sample=("chain", "draw"))
    slope = draws["b"] / data["x"].std(ddof=0)
    agree(fit.summary().iloc[1:], np.array([slope, draws["alpha"], draws["sd"]]).T)
    ours = fit.idata["posterior"]["effect(spatial)"]
    table = {"estimate": fit.groups()["estimate"], "sd": ours.std(("chain", "draw"))}
    agree(table, draws["field"].to_numpy().T)


@pytest.mark.slow
def test_a_factory_s_model_has_the_same_posterior():
    formula = "y ~ x + spatial() + (1|year) + (0 + x|area)"
    priors = {
        "sd(1|year)": "Exponential(2)",
        "sd(x|area)": "HalfNormal(0.3)",
        "rho_unit": "Beta(6, 3)",
    }
    options = {"neighbours": LINKS, "wander": True, "p10": "(1|site)"}
    data = with_effects(formula, in_areas(15, 6), model="msnb", **options)
    options["priors"] = priors | {
        "p10:sd(1|site)": "HalfNormal(0.5)",
        "transitions": "Normal(0, 1)",
    }
    graph = ms.msnb(formula, data, **KEYS, **options)
    draws = pm.sample(
        1500, chains=2, model=graph, target_accept=0.95, random_seed=0, progressbar=False
    )
    theirs, ours = (
        ms.Fit.from_pymc(graph, draws),
        support.fit(data, formula, chains=1, draws=3000, **options),
    )
    a, b = ours.summary(), theirs.summary()
    assert (np.abs(a["estimate"] - b["estimate"]) < 0.25 * a["sd"]).all()
    a, b = ours.groups(), theirs.groups()
    assert (np.abs(a["estimate"] - b["estimate"]) < 0.07 * (a["upper"] - a["lower"])).all()


def test_the_three_methods_agree_where_levels_have_many_counts():
    formula = "y ~ x + (1 + x||area)"
    data = with_effects(formula, in_areas(150, 4), truth={"Intercept": 2.0})
    sampled = support.fit(data, formula, model="nb", chains=1)
    for method in ("mle", "map"):
        point = support.fit(data, formula, model="nb", method=method)
        gap = (point.summary()["estimate"] - sampled.summary()["estimate"]) / sampled.summary()[
            "sd"
        ]
        assert gap.abs().max() < 0.7
        a, b = (fit.groups()[["estimate", "lower", "upper"]] for fit in (point, sampled))
        assert ((a - b).abs().max(axis=1) < 0.15 * (b["upper"] - b["lower"])).all()


def test_priors_on_an_sd_and_on_rho_are_in_the_user_s_terms():
    formula, priors = "y ~ (0 + I(100 * x)|area)", {"rho_unit": "Beta(9000, 1000)"}
    priors["sd(I(100 * x)|area)"] = "Gamma(10000, 2000000)"
    data = with_effects("y ~ (0 + x|area)", wander=True)
    fit = support.fit(data, formula, model="nb+wander", method="map", priors=priors)
    assert fit.summary()["estimate"][list(priors)].tolist() == pytest.approx([0.9, 0.005], rel=0.01)
    assert posterior_of(fit).estimate.info["node_error"] < 0.002


def test_steady_levels_send_rho_to_1():
    rows = in_areas(30, 4)
    rows["y"] = np.repeat(np.resize([1, 4, 12, 30, 0], 30), 4)
    fit, steady = (
        support.fit(rows, "y ~ 1", model=f"poisson+{k}", method="mle") for k in ("wander", "ri")
    )
    assert support.warned(fit, "rho_unit has gone to 1")
    assert fit.to_dict()["log_likelihood"] == pytest.approx(
        steady.to_dict()["log_likelihood"], abs=1e-3
    )


@pytest.mark.parametrize("keyed", [True, False])
@pytest.mark.parametrize(
    "name", ["dengue_crossed", "dengue_slope", "interstates_mile", "interstates_nested"]
)
def test_maximum_likelihood_matches_glmmtmb(real_data, name, keyed):
    answer = json.loads((real_data / "groups.json").read_text())[name]
    if name.startswith("dengue"):
        data, keys = (
            ms.read_table(real_data / "dengue_rio.csv"),
            {"unit": "district", "period": "t"},
        )
    else:
        data, keys = (
            ms.read_table(real_data / "wa_interstates_yearly.csv"),
            {"unit": "segment", "period": "year"},
        )
        data = data[(data["aadt"] > 0).groupby(data["segment"]).transform("all")].eval(
            "mile = begmp // 1"
        )
    fit = ms.fit(answer["formula"], data, model="nb", method="mle", **(keys if keyed else {}))
    table, errors = fit.summary(), np.array([*answer["beta_sd"].values()])
    beta, sds = table.iloc[: len(errors)], table["estimate"].iloc[len(errors) + 1 :]
    assert (np.abs(beta["estimate"] - [*answer["beta"].values()]) < errors / 4).all()
    np.testing.assert_allclose(beta["sd"], errors, rtol=0.01)
    if not (keyed and name == "interstates_nested"):  # there the segments are exact here alone
        assert fit.to_dict()["log_likelihood"] == pytest.approx(answer["log_likelihood"], abs=0.5)
        np.testing.assert_allclose(sds, [*answer["sd"].values()], rtol=0.03)
