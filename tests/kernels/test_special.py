import math

import numba
import numpy as np
import pytest
from scipy import special as reference
from support import count_pmf

from msnb_pymc.kernels import special
from msnb_pymc.kernels.simd import LANES, load, store
from msnb_pymc.maths import emission


@numba.njit
def apply_all(x, y):
    out = np.empty((6, len(x), LANES))
    for i in range(len(x)):
        store(special.exp(load(x, i)), out, 0, i)
        store(special.log(load(x, i)), out, 1, i)
        store(special.log1p(load(x, i)), out, 2, i)
        store(special.logistic(load(x, i))[0], out, 3, i)
        value, slope = special.log_rising(load(y, i), load(x, i))
        store(value, out, 4, i)
        store(slope, out, 5, i)
    return out


def evaluate(row, x, y=0):
    x, y = (np.resize(np.asarray(a, float), (np.size(x), LANES)) for a in (x, y))
    return apply_all(x, y)[row].ravel()[: len(x)]


RANDOM = np.random.default_rng(0).uniform(-1, 1, 20_000)


@pytest.mark.parametrize(
    ("row", "exact", "x"),
    [
        (0, np.exp, RANDOM * 708),
        (0, np.exp, RANDOM),
        (1, np.log, np.exp(RANDOM * 700)),
        (1, np.log, 1 + RANDOM / 2),
        (2, np.log1p, np.exp(RANDOM * 50)),
        (3, reference.expit, RANDOM * 600),
    ],
)
def test_full_double_accuracy(row, exact, x):
    np.testing.assert_allclose(evaluate(row, x), exact(x), rtol=4 * np.finfo(float).eps)


def test_extremes_are_not_made_plausible():
    np.testing.assert_equal(evaluate(0, [-800, 800, np.nan, -np.inf]), [0, np.inf, np.nan, 0])
    np.testing.assert_equal(evaluate(1, [0, np.inf, np.nan]), [-np.inf, np.inf, np.nan])


@pytest.mark.parametrize("y", [0, 1, 2, 14, 15, 16, 300, 10_000])
@pytest.mark.parametrize("alpha", [1e-60, 1e-12, 1e-7, 1e-3, 0.3, 50, 1e6])
def test_log_rising_equals_its_sum(y, alpha):
    terms = np.arange(y) * alpha
    assert evaluate(4, [alpha], y)[0] == pytest.approx(math.fsum(np.log1p(terms)), 1e-13, 1e-11)
    assert evaluate(5, [alpha], y)[0] == pytest.approx(math.fsum(terms / (1 + terms)), 1e-9, 0)


@pytest.mark.parametrize("alpha", [0, 0.01, 2])
def test_numpy_emission_matches_scipy(alpha):
    y, rate, a = np.arange(400), np.array(3.5), np.array(alpha)
    pmf = count_pmf(y, rate, alpha)
    np.testing.assert_allclose(np.exp(emission.log_pmf(y, np.log(rate), a)), pmf, atol=1e-10)
    np.testing.assert_allclose(emission.cdf(y, rate, a), pmf.cumsum(), atol=1e-10)
    mean, variance = emission.moments(np.array(0.7), rate, a)
    assert mean == pytest.approx(0.7 * y @ pmf)
    assert variance == pytest.approx(0.7 * y**2 @ pmf - mean**2)
