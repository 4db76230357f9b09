"""Each model's compiled likelihood, from a frame in the user's units, against enumeration."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import expit, logit, logsumexp
from support import COUNT_PART, VARIANTS, differences, enumerate_paths, model_of, panel

from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.kernels import layout
from msnb_pymc.models import per_unit

FORMULA = "y ~ x + offset(log(length))"


def gappy(variant, size=18):
    data = panel(variant, size)
    data["y"] = data["y"].mask(np.random.default_rng(0).random(len(data)) < 0.2)
    return data


def theta_of(model, truth):
    return model.parameters.from_user([truth[name] for name in model.parameters.names])


def enumerated(rows, options, truth, effect=0.0):
    """One unit's likelihood and smoothed states, written from the definitions."""
    rate = np.exp(truth["Intercept"] + truth["x"] * rows["x"].values) * rows["length"].values
    if "spread" in options:
        first = np.exp(truth["spread1:Intercept"] + truth["spread1:x"] * rows["x"].values)
        rate += rows["w"].values.clip(0) * first
        rate += rows["length"].values * np.exp(truth["spread2:Intercept"])
    log_rate = np.log(rate) + effect
    first, moves = options.get("initial", "stationary"), [(1, 1.0, 0.0)]
    if "tau" in truth or "zero:x" in truth:
        zero = (
            truth["tau"] * log_rate
            if "tau" in truth
            else truth["zero:Intercept"] + truth["zero:x"] * rows["x"].values
        )
        moves = [(1, expit(-zero), expit(zero))]
    elif "p01:Intercept" in truth:
        moves = [
            (
                1,
                *(
                    expit(truth[f"{p}:Intercept"] + truth.get(f"{p}:w", 0) * rows["w"].values)
                    for p in ("p01", "p10")
                ),
            )
        ]
    elif options["model"] == "msnb":
        first, (points, weights) = "even", np.polynomial.legendre.leggauss(3)
        axis = list(zip((points + 1) / 2, weights / 2, strict=True))
        moves = [(a * b, up, down) for up, a in axis for down, b in axis]
    joint, alpha = 0, truth["alpha"]
    if "dispersion" in options:
        alpha = np.exp(truth["log_alpha:Intercept"] + truth["log_alpha:x"] * rows["x"].values)
        alpha = alpha / rows["length"].values
    for weight, up, down in moves:
        paths, part = enumerate_paths(
            rows["y"].fillna(-1).values, np.exp(log_rate), alpha, up, down, first
        )
        joint = joint + weight * part
    return np.append(joint.sum(), joint @ paths)


def compiled(model, truth):
    packed = np.zeros(model.blocks.counts.shape)
    values = per_unit.evaluate(model, theta_of(model, truth), states=packed).log_likelihood
    return values, layout.unpack(packed, model.start)


@pytest.mark.parametrize(
    ("variant", "extra"),
    [
        *((name, {}) for name in VARIANTS if "+" not in name and name != "stationary"),
        ("covariate", {"initial": "even"}),
    ],
)
def test_likelihood_and_states_equal_enumeration(variant, extra):
    options, truth = VARIANTS[variant][0] | extra, COUNT_PART | VARIANTS[variant][1]
    data = gappy(variant)
    values, states = compiled(model_of(data, FORMULA, **options), truth)
    for n, (_, rows) in enumerate(data.groupby("site")):
        total, *joint = enumerated(rows, options, truth)
        assert values[n] == pytest.approx(np.log(total), abs=1e-10)
        np.testing.assert_allclose(states[n, -len(joint) :], np.divide(joint, total), atol=1e-10)
        assert np.isnan(states[n, : -len(joint)]).all()


@pytest.mark.parametrize("first", ["even", "stationary"])
def test_sampled_transitions_equal_enumeration(first):
    data, moves = gappy("msnb"), np.random.default_rng(0).uniform(size=(2, 18))
    model = model_of(data, initial=first)
    packed = np.zeros(model.blocks.counts.shape)
    values = per_unit.evaluate(model, theta_of(model, COUNT_PART), moves=moves, states=packed)[0]
    for n, (_, rows) in enumerate(data.groupby("site")):
        paths, joint = enumerate_paths(
            rows["y"].fillna(-1), np.exp(0.8 + 0.5 * rows["x"]), 0.25, *moves[:, n], first
        )
        assert values[n] == pytest.approx(np.log(joint.sum()), abs=1e-10)
        states = layout.unpack(packed, model.start)[n, -paths.shape[1] :]
        np.testing.assert_allclose(states, joint @ paths / joint.sum(), atol=1e-10)


@pytest.mark.parametrize("sigma", [0.01, 0.6, 3])
@pytest.mark.parametrize("variant", [name for name in VARIANTS if "+" in name])
def test_unit_effect_is_integrated_out_for_sparse_and_busy_units(variant, sigma):
    options, truth = VARIANTS[variant][0], COUNT_PART | VARIANTS[variant][1] | {"sigma_unit": sigma}
    data = gappy(variant, 4)
    data.loc[data["site"] == 1, "y"] = 0
    data.loc[data["site"] == 2, "y"] = [150, 0, 90, 210, 0]
    values, states = compiled(model_of(data, FORMULA, **options), truth)
    effects = np.linspace(
        -8 * sigma, 16 * sigma if sigma < 1 else 8 * sigma, 301 if sigma < 1 else 601
    )
    for n, (_, rows) in enumerate(data.groupby("site")):
        curve = np.array([enumerated(rows, options, truth, u) for u in effects])
        total, *joint = integrate.trapezoid(curve.T * stats.norm.pdf(effects, 0, sigma), effects)
        assert values[n] == pytest.approx(np.log(total), abs=1e-6)
        np.testing.assert_allclose(states[n, -len(joint) :], np.divide(joint, total), atol=1e-6)


@pytest.mark.parametrize(
    ("variant", "extra"),
    [
        *((name, {}) for name in VARIANTS),
        ("msnb+ri", {"integrate": False, "priors": {"p01": "Beta(2, 5)"}}),
        ("msnb", {"model": "msp"}),
    ],
)
def test_posterior_gradient_matches_finite_differences(variant, extra):
    model = model_of(gappy(variant), FORMULA, **VARIANTS[variant][0] | extra)
    function = objectives.posterior(objectives.target_of(model, model.priors.table()))
    size = model.parameters.size + 36 * model.samples_transitions
    theta = np.random.default_rng(1).normal(0, 0.6, size)
    numeric = differences(lambda x: function(x)[0], theta, 5e-3)
    np.testing.assert_allclose(function(theta)[1], numeric, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("variant", ["msnb", "msnb+ri"])
@pytest.mark.parametrize("periods", [2, 3, 5, 8])
def test_the_sum_over_paths_is_the_sum_over_the_grid(variant, periods):
    data = panel(variant, 18, periods)
    data["y"] = data["y"].mask(np.random.default_rng(0).random(len(data)) < 0.2)
    model = model_of(data.dropna(), FORMULA, **VARIANTS[variant][0])
    theta = theta_of(model, COUNT_PART | VARIANTS[variant][1])
    blocks = model.blocks_on(model.nodes(shapes=((4, 1), (1, 3))))
    assert len(blocks.paths) == 2**periods
    value, gradient = objectives.likelihood(blocks)(theta)
    on_grid = objectives.likelihood(blocks._replace(paths=np.zeros(0)))(theta)
    assert value == pytest.approx(on_grid[0], abs=1e-8)
    assert gradient == pytest.approx(on_grid[1], abs=1e-7)
    assert value != pytest.approx(objectives.likelihood(model.blocks)(theta)[0], abs=0.1)


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.sampled_from(["zinb-gamma", "msnb", "pooled", "nb+ri"]))
def test_row_order_labels_and_absent_rows_change_nothing(seed, variant):
    rng, (options, truth) = np.random.default_rng(seed), VARIANTS[variant]
    data = panel(variant, 20, seed=seed)
    data["y"] = data["y"].mask(rng.random(len(data)) < 0.25)
    other = data.dropna(subset="y").sample(frac=1, random_state=rng)
    other["site"] = other["site"].map(dict(enumerate(f"é {i}" for i in rng.permutation(21))))
    totals = [
        compiled(model_of(d, FORMULA, **options), COUNT_PART | truth)[0].sum()
        for d in (data, other)
    ]
    assert totals[0] == pytest.approx(totals[1], abs=1e-6 if "+" in variant else 1e-10)


def test_an_absent_row_moves_the_chain_by_the_last_covariates():
    options, truth = VARIANTS["covariate"][0], COUNT_PART | VARIANTS["covariate"][1]
    data = panel("covariate", 6)
    carried = data.assign(
        y=data["y"].mask(data["year"] == 2003), w=data["w"].mask(data["year"] == 2003).ffill()
    )
    values = compiled(model_of(data[data["year"] != 2003], FORMULA, **options), truth)[0]
    expected = [enumerated(rows, options, truth)[0] for _, rows in carried.groupby("site")]
    np.testing.assert_allclose(values, np.log(expected), atol=1e-10)


def exact_with_effect(y, log_rate, alpha, sigma, moves):
    """The forward recursion from its definition, on a lattice far finer and wider than needed."""
    effects = np.linspace(-16, 16, 32_001)
    rate = np.exp(log_rate + effects)
    p01, p10 = moves(log_rate + effects)
    state, total = p01 / (p01 + p10), stats.norm.logpdf(effects, 0, sigma)
    table = {k: stats.nbinom.logpmf(k, 1 / alpha, 1 / (1 + alpha * rate)) for k in set(y)}
    for count in y:
        with np.errstate(divide="ignore"):
            on = np.log(state) + table[count]
            evidence = on if count else np.logaddexp(on, np.log1p(-state))
        after = np.exp(on - np.maximum(evidence, -1e300))
        state, total = after * (1 - p10) + (1 - after) * p01, total + evidence
    return logsumexp(total) + np.log(0.001)


def one_series(y, truth, **options):
    data = pd.DataFrame({"site": 1, "year": range(len(y)), "y": y})
    return compiled(model_of(data, "y ~ 1", random_intercept=True, **options), truth)[0][0]


def test_a_second_mode_of_the_unit_effect_is_found():
    truth = {"Intercept": 4, "alpha": 0.01, "sigma_unit": 0.5}
    truth |= {"p01:Intercept": logit(0.9), "p10:Intercept": logit(0.01)}
    y = [38] + [0] * 59
    exact = exact_with_effect(y, 4, 0.01, 0.5, lambda _: (0.9, 0.01))
    assert exact == pytest.approx(-142.34, abs=0.005)
    assert one_series(y, truth, transitions="pooled") == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_the_unit_effect_is_integrated_on_series_that_contradict_the_parameters(seed):
    rng = np.random.default_rng(seed)
    y = np.zeros(rng.choice([20, 60, 200]), int)
    y[rng.integers(len(y), size=rng.integers(1, 4))] = 10 ** rng.uniform(0.5, 2.7)
    level, alpha, sigma = rng.uniform(-2, 6), 10 ** rng.uniform(-2, 0.3), rng.uniform(0.3, 2.5)
    truth = {"Intercept": level, "alpha": alpha, "sigma_unit": sigma}
    if seed % 4:
        up, down = rng.uniform(-1, 4), rng.uniform(-6, 0)
        truth |= {"p01:Intercept": up, "p10:Intercept": down}
        options, moves = {"transitions": "pooled"}, lambda _: expit([up, down])
    else:
        tau = truth["tau"] = rng.uniform(-2, 2)
        options, moves = {"model": "zinb-tau"}, lambda eta: (expit(-tau * eta), expit(tau * eta))
    exact = exact_with_effect(y.tolist(), level, alpha, sigma, moves)
    assert one_series(y, truth, **options) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("variant", [name for name in VARIANTS if "+" in name])
def test_the_unit_effect_is_integrated_at_any_plausible_parameters(variant):
    model = model_of(gappy(variant, 32), **VARIANTS[variant][0])
    theta = np.random.default_rng(0).normal(0, 0.6, (1500, model.parameters.size))
    for tilted in (False, True):
        assert np.isfinite(per_unit.evaluate(model, theta, tilted=tilted).log_likelihood).all()
