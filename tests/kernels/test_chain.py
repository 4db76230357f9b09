"""The cell kernel and the plain recursions, against enumerated paths and finite differences."""

import itertools

import numpy as np
import pytest
from scipy.special import betaln
from support import count_pmf, differences, enumerate_paths

from msnb_pymc.kernels import layout, links
from msnb_pymc.kernels.cells import value_and_gradients
from msnb_pymc.maths import emission, markov
from msnb_pymc.maths.quadrature import NO_NODES, transition_grid


def case(seed, units=19, periods=7):
    rng = np.random.default_rng(seed)
    shape = (units, periods)
    counts = rng.poisson(2, shape) * (rng.random(shape) < 0.5)
    counts[rng.random(shape) < 0.2] = -1
    counts[:, -2] = counts[:, -2].clip(0)
    return counts, rng.normal(0.3, 1, shape), *rng.uniform(0.02, 0.98, (2, *shape))


def kernel(counts, log_rate, alpha, p01, p10, first, link=links.MOVES, nodes=NO_NODES):
    alpha, first = np.full(counts.shape, alpha, float), np.full(len(counts), first, float)
    return value_and_gradients(counts, log_rate, alpha, p01, p10, first, link, nodes)


@pytest.mark.parametrize("first", ["even", "stationary"])
@pytest.mark.parametrize("alpha", [0, 0.4])
@pytest.mark.parametrize("seed", range(3))
def test_equals_enumeration_with_gaps_and_varying_transitions(seed, alpha, first):
    counts, log_rate, p01, p10 = case(seed)
    start = layout.first_observed(counts)
    chain = markov.Chain(
        p01, p10, np.full(p01.shape, 0.5) if first == "even" else p01 / (p01 + p10)
    )
    emitted = emission.log_emission(counts, log_rate, np.array(alpha))
    run = markov.forward(chain, emitted, start)
    smoothed, best = markov.smooth(chain, run), markov.viterbi(chain, emitted, start)
    compiled = kernel(counts, log_rate, alpha, p01, p10, chain.first[np.arange(len(start)), start])
    for n, begin in enumerate(start):
        paths, joint = enumerate_paths(counts[n], np.exp(log_rate[n]), alpha, p01[n], p10[n], first)
        assert compiled[0][n] == pytest.approx(np.log(joint.sum()), abs=1e-10)
        assert run.log_likelihood[n] == pytest.approx(np.log(joint.sum()), abs=1e-10)
        np.testing.assert_allclose(smoothed[n, begin:], joint @ paths / joint.sum(), atol=1e-10)
        np.testing.assert_array_equal(best[n, begin:], paths[joint.argmax()])


def test_sampled_paths_have_the_enumerated_frequencies():
    counts, size = np.array([0, 0, -1, 2, 0]), 100_000
    p01, p10 = np.random.default_rng(0).uniform(0.1, 0.9, (2, 5))
    chain = markov.Chain(*(np.broadcast_to(p, (size, 5)) for p in (p01, p10, 0.5)))
    run = markov.forward(chain, emission.log_emission(counts, np.zeros(5), np.array(0.5)), 0)
    codes = markov.sample_paths(chain, run, np.random.default_rng(1)) @ 2 ** np.arange(4, -1, -1)
    joint = enumerate_paths(counts, 1.0, 0.5, p01, p10, "even")[1]
    np.testing.assert_allclose(
        np.bincount(codes, minlength=32) / size, joint / joint.sum(), atol=0.006
    )


@pytest.mark.parametrize(
    ("periods", "largest", "alpha", "p01", "p10"),
    [
        (7, 5, 0.4, 0.3, 0.6),
        (2000, 5, 0.4, 0.3, 0.6),
        (7, 10_000, 0.4, 0.3, 0.6),
        (7, 5, 1e-9, 0.3, 0.6),
        (7, 5, 0.4, 1e-8, 1e-8),
        (7, 5, 0.4, 1 - 1e-6, 1 - 1e-6),
        (2000, 10_000, 1e-5, 1e-8, 1 - 1e-6),
    ],
)
def test_gradients_match_finite_differences(periods, largest, alpha, p01, p10):
    counts, log_rate, *_ = case(0, 2, periods)
    counts[0, 3], log_rate[0, 3] = largest, np.log(largest) - 0.1
    point = [
        log_rate,
        np.full(counts.shape, alpha),
        np.full(counts.shape, p01),
        np.full(counts.shape, p10),
        np.full(2, 0.4),
    ]
    value, *gradients = kernel(counts, *point)
    chain = markov.Chain(point[2], point[3], np.full(counts.shape, 0.4))
    emitted = emission.log_emission(counts, log_rate, np.array(alpha))
    plain = markov.forward(chain, emitted, layout.first_observed(counts)).log_likelihood
    np.testing.assert_allclose(value, plain, rtol=1e-10)
    # Alpha near 0 is differenced on one side, in steps that rounding does not swamp.
    steps = [1e-3, alpha / 100, min(p01, 1 - p01) / 100, min(p10, 1 - p10) / 100, 1e-3]
    for i, (gradient, step) in enumerate(zip(gradients, steps, strict=True)):
        direction = np.random.default_rng(i).uniform(0.2, 1, point[i].shape)

        def along(t, i=i, direction=direction):
            return kernel(counts, *point[:i], point[i] + t * direction, *point[i + 1 :])[0].sum()

        if i == 1 and alpha < 1e-6:
            numeric = (4 * along(1e-5) - along(2e-5) - 3 * along(0)) / 2e-5
        else:
            numeric = differences(along, 0.0, step)
        assert (gradient * direction).sum() == pytest.approx(numeric, rel=1e-5)


def test_impossible_series_has_no_probability():
    half = np.full((1, 2), 0.5)
    assert kernel(np.array([[3, 0]]), half, 0.3, half, half, 0.0)[0][0] == -np.inf


@pytest.mark.parametrize("shapes", [((1, 1), (1, 1)), ((4, 0.7), (0.5, 2))])
@pytest.mark.parametrize("periods", [2, 5, 6])
def test_grid_equals_the_beta_integrals(periods, shapes):
    counts, log_rate, p01, p10 = case(1, 5, periods)
    nodes = transition_grid(periods, shapes, False, False)
    assert len(nodes) == (-(-periods // 2)) ** 2
    value = kernel(counts, log_rate, 0.4, p01, p10, 0.5, links.INTEGRATED, nodes)[0]
    for n, start in enumerate(layout.first_observed(counts)):
        y, total = counts[n, start:], 0
        pmf = count_pmf(y.clip(0), np.exp(log_rate[n, start:]), 0.4)
        for path in itertools.product((0, 1), repeat=len(y)):
            moves = list(itertools.pairwise(path))
            log_prior = sum(
                betaln(a + moves.count((s, 1 - s)), b + moves.count((s, s))) - betaln(a, b)
                for s, (a, b) in enumerate(shapes)
            )
            total += (
                0.5 * np.exp(log_prior) * np.where(y < 0, 1, np.where(path, pmf, y == 0)).prod()
            )
        assert value[n] == pytest.approx(np.log(total), abs=1e-10)


def test_thinned_grid_of_a_long_series_equals_the_exact_one():
    counts, log_rate, p01, p10 = case(2, 4, 200)
    counts[1], counts[2] = 0, 3
    points, weights = np.polynomial.legendre.leggauss(100)
    up, down = np.meshgrid((points + 1) / 2, (points + 1) / 2)
    exact = np.column_stack(
        [up.ravel(), down.ravel(), np.full(10**4, 0.5), np.outer(weights, weights).ravel() / 4]
    )
    thinned = transition_grid(200, ((1, 1), (1, 1)), False, False)
    assert len(thinned) < len(exact) / 3
    ours, theirs = (
        kernel(counts, log_rate, 0.4, p01, p10, 0.5, links.INTEGRATED, n) for n in (thinned, exact)
    )
    np.testing.assert_allclose(ours[0], theirs[0], atol=1e-10)
    slope = differences(
        lambda t: kernel(counts, log_rate + t, 0.4, p01, p10, 0.5, links.INTEGRATED, thinned)[
            0
        ].sum(),
        0.0,
    )
    assert ours[1].sum() == pytest.approx(slope, rel=1e-7)
