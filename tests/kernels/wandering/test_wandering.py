"""A wandering level, against sums over every path of states and a fine grid of levels."""

import itertools

import numpy as np
import pytest
import support
from scipy import stats
from scipy.special import expit, logit
from support import KEYS, count_pmf

import msnb_pymc as ms
from msnb_pymc.inference.optimisers import objectives
from msnb_pymc.maths import codes
from msnb_pymc.models import per_unit
from msnb_pymc.models.model import Draws

STEADY = [name for name in support.VARIANTS if name.endswith("+ri")]


def wandering(variant, data, formula="y ~ x", **values):
    options = support.VARIANTS[variant][0]
    model = support.model_of(data, formula, **options, wander=True)
    truth = support.true_values(variant) | {"rho_unit": 0.7} | values
    return model, model.parameters.from_user(
        [truth.get(name, 0.2) for name in model.parameters.names]
    )


def gappy(variant, units=5, periods=4):
    data = support.panel(variant, units, periods)
    return data.drop(index=[1, periods, periods + 1, 3 * periods - 1])


def on_grid(model, theta, unit, levels, moves=(0.5, 0.5)):
    """The unit's process at each of `levels`, as (level, period)."""
    own = (np.full((len(levels), 1), value) for value in moves)
    draws = Draws(np.tile(theta, (len(levels), 1)), levels[:, None], *own)
    log_rate, alpha, chain = model.process(draws, model.panel.cells.at([unit]))
    parts = (np.exp(log_rate), alpha, *chain)
    return [np.broadcast_to(part, log_rate.shape)[:, 0] for part in parts]


def enumerated(model, theta, unit, moves=(0.5, 0.5), step=0.04):
    """The likelihood, P(count state | Y) and the level's first two moments, in each period."""
    sigma, rho = model.parameters.sigma(theta), model.parameters.rho(theta)
    levels = np.arange(-8 * sigma, 8 * sigma, step)
    moving = step * stats.norm.pdf(levels, rho * levels[:, None], sigma * np.sqrt(1 - rho**2))
    rate, alpha, p01, p10, first = on_grid(model, theta, unit, levels, moves)
    y, periods = model.coded[unit], range(model.start[unit], model.coded.shape[1])
    total, sums = 0.0, np.zeros((3, len(periods)))
    states = (0, 1) if model.rule.has_zero_state else (1,)
    for path in itertools.product(states, repeat=len(periods)):
        factors = []
        for k, t in enumerate(periods):
            up = first[:, t] if k == 0 else 1 - p10[:, t] if path[k - 1] else p01[:, t]
            emitted = count_pmf(y[t], rate[:, t], alpha[:, t]) if path[k] else y[t] == 0
            factors.append((up if path[k] else 1 - up) * (emitted if y[t] >= 0 else 1))
        ahead, behind = (
            [step * stats.norm.pdf(levels, 0, sigma) * factors[0]],
            [np.ones(len(levels))],
        )
        for forwards, backwards in zip(factors[1:], factors[:0:-1], strict=True):
            ahead.append(ahead[-1] @ moving * forwards)
            behind.insert(0, moving @ (behind[0] * backwards))
        joint = np.multiply(ahead, behind)
        total += joint[0].sum()
        sums += [joint.sum(axis=1) * path, joint @ levels, joint @ levels**2]
    return total, *(sums / total)


def over_transitions(model, theta, unit):
    if not model.rule.latent:
        return enumerated(model, theta, unit, step=0.1)
    points, weights = np.polynomial.legendre.leggauss(3)  # exact for four periods
    pairs = itertools.product(zip((points + 1) / 2, weights / 2, strict=True), repeat=2)
    found = [(w * v, enumerated(model, theta, unit, (p, q), 0.1)) for (p, w), (q, v) in pairs]
    total = sum(weight * one[0] for weight, one in found)
    return total, *(sum(w * one[0] * one[k] for w, one in found) / total for k in (1, 2, 3))


@pytest.mark.parametrize("variant", STEADY)
def test_the_likelihood_states_and_drawn_levels_match_enumeration(variant):
    model, theta = wandering(variant, gappy(variant))
    uniforms = per_unit.random_numbers(model, size := 3000, np.random.default_rng(0))
    drawn = per_unit.evaluate(model, np.tile(theta, (size, 1)), uniforms=uniforms).effect
    found, states = per_unit.log_likelihood(model, theta), per_unit.smoothed(model, theta)
    for unit, start in enumerate(model.start):
        total, state, mean, square = over_transitions(model, theta, unit)
        assert found[unit] == pytest.approx(np.log(total), abs=1e-5)
        np.testing.assert_allclose(states[unit, start:], state, atol=1e-4)
        levels, sd = drawn[:, unit, start:], np.sqrt(square - mean**2)
        assert (np.abs(levels.mean(axis=0) - mean) < 4.5 * sd / np.sqrt(size)).all()
        np.testing.assert_allclose(levels.std(axis=0), sd, rtol=0.07)


def test_a_drawn_path_has_the_prior_s_steps_where_no_count_is_known():
    data = support.panel("nb+ri", 2, 12).query("site == 2 or year == 2001")
    model, theta = wandering("nb+ri", data)
    uniforms = per_unit.random_numbers(model, 3000, np.random.default_rng(0))
    levels = per_unit.evaluate(model, np.tile(theta, (3000, 1)), uniforms=uniforms).effect[:, 0]
    steps = (levels[:, 1:] - 0.7 * levels[:, :-1]) / (0.6 * np.sqrt(1 - 0.7**2))
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-4


@pytest.mark.parametrize("variant", ["nb+ri", "covariate+ri"])
def test_it_is_accurate_for_counts_in_the_thousands(variant):
    options, truth = support.VARIANTS[variant][0], support.true_values(variant)
    busy = {"Intercept": 8.0, "alpha": 1e-3, "rho_unit": 0.7}
    rows = support.covariates(3, 3)
    data = ms.simulate("y ~ x", rows, truth | busy, seed=1, wander=True, **KEYS, **options)
    model, theta = wandering(variant, data, **busy)
    exact = [np.log(enumerated(model, theta, unit, step=0.01)[0]) for unit in range(3)]
    assert data["y"].max() > 3000
    np.testing.assert_allclose(per_unit.log_likelihood(model, theta), exact, atol=1e-5)


@pytest.mark.parametrize("variant", STEADY)
@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + log1p(lag(y))"])
def test_it_becomes_the_steady_model_as_rho_goes_to_1(variant, formula):
    data = gappy(variant, 20, 6)
    model, theta = wandering(variant, data, formula)
    steady = support.model_of(data, formula, **support.VARIANTS[variant][0])
    assert (model.coded <= codes.GIVEN_ZERO).any() == ("lag" in formula)
    exact, gaps = per_unit.log_likelihood(steady, theta[:-1]), []
    for rest in (1e-2, 1e-4, 1e-17):
        theta[-1] = -logit(rest)
        gaps.append(np.abs(per_unit.log_likelihood(model, theta) - exact).max())
    assert gaps[0] > 20 * gaps[1] and gaps[2] < 2e-5
    states = per_unit.smoothed(model, theta), per_unit.smoothed(steady, theta[:-1])
    np.testing.assert_allclose(*states, atol=1e-4)


@pytest.mark.parametrize("variant", STEADY)
@pytest.mark.parametrize(("formula", "rho"), [("y ~ x", 0.3), ("y ~ x + log1p(lag(y))", 0.99)])
def test_the_gradient_matches_differences(variant, formula, rho):
    model, theta = wandering(variant, gappy(variant, 20, 6), formula, rho_unit=rho)
    function = objectives.likelihood(model.blocks)
    slopes = support.differences(lambda point: function(point)[0], theta, 1e-3)
    np.testing.assert_allclose(function(theta)[1], slopes, atol=2e-5)


def test_sampled_transitions_have_their_gradient_too():
    model, theta = wandering("msnb+ri", gappy("msnb+ri"))
    moves = np.random.default_rng(0).normal(size=(2, 5))
    function, point = (
        objectives.likelihood(model.blocks_with_sampled_transitions),
        np.r_[theta, *moves],
    )
    value = sum(np.log(enumerated(model, theta, n, expit(moves[:, n]), 0.1)[0]) for n in range(5))
    assert function(point)[0] - model.log_factorials.sum() == pytest.approx(value, abs=1e-4)
    slopes = support.differences(lambda x: function(x)[0], point, 1e-3)
    np.testing.assert_allclose(function(point)[1], slopes, atol=1e-3)
