import numpy as np
import pytest
from arviz_stats.base import array_stats

from msnb_pymc.inference.samplers.convergence import rhat_and_ess


@pytest.mark.parametrize("length", [5, 200, 201])
def test_rhat_and_ess_are_those_of_arviz(length):
    draws = np.random.default_rng(0).normal(size=(4, length, 6))
    draws[0, :, 0] += 1
    draws[0, :, 1] *= 5
    draws[:, :, 2] = draws[:, :, 2].cumsum(axis=1).round()
    draws[:, :, 3] = 7
    draws[0, 0, 4] = np.nan
    measures = array_stats.rhat, array_stats.ess
    with np.errstate(all="ignore"):
        expected = [measure(draws, chain_axis=0, draw_axis=1) for measure in measures]
    np.testing.assert_allclose(rhat_and_ess(draws), expected, rtol=1e-9)
    np.testing.assert_allclose(rhat_and_ess(draws[..., 0]), np.array(expected)[:, 0], rtol=1e-9)
