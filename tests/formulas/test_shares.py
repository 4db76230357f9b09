"""What a silent unit's share must be, whatever its weights."""

import numpy as np
import pytest

from msnb_pymc.formulas.shares import Shares, fill_silences

SIZES = np.array([1, 2, 30, 50, 100, 400.0])[:, None]
LEVELS = np.array([10, 20, 80, 300, 100, 30, 10, 10, 20, 60.0])


def filled(x):
    return fill_silences(x, Shares())[0]


def silenced(x, units, periods):
    x = np.array(x, dtype=float)
    x[units, periods] = np.nan
    return x


@pytest.mark.parametrize("silent", [[0, 1], [5], [0, 2, 4]])
@pytest.mark.parametrize("scale", [1, 1e-6 * np.pi])
def test_steady_shares_are_recovered_on_any_scale(silent, scale):
    whole = scale * SIZES * LEVELS
    np.testing.assert_allclose(filled(silenced(whole, silent, -1)), whole, rtol=0.08)


def test_a_few_small_reporters_hardly_move_the_level():
    x = silenced(SIZES * LEVELS, slice(1, None), -1)
    x[0, -1] = 0
    np.testing.assert_allclose(filled(x)[1:, -1], x[1:, -2], rtol=0.06)


def test_a_share_fades_from_the_last_to_the_usual():
    x = silenced(np.full((5, 60), 100.0), 0, slice(40, None))
    x[0, 37:40] = 400
    found = filled(x)[0]
    assert found[40] > 300 and found[-1] == pytest.approx(x[0, :40].mean(), rel=0.03)


def test_negative_values_keep_their_place():
    whole = np.log(SIZES / 100) + np.zeros(10)
    np.testing.assert_allclose(filled(silenced(whole, [0, 5], -1)), whole, atol=1e-9)


def test_nothing_is_made_up_before_a_unit_begins_or_when_all_are_silent():
    x = silenced(silenced(SIZES * LEVELS, 2, slice(3)), slice(None), 6)
    np.testing.assert_array_equal(filled(x), x)


def test_zeros_stand_in_for_zeros():
    assert filled(silenced(np.zeros((3, 1500)), 0, -1))[0, -1] == 0


def test_later_periods_and_other_draws_change_nothing():
    rng = np.random.default_rng(0)
    x = np.where(rng.random((6, 10)) < 0.3, np.nan, rng.poisson(SIZES * LEVELS / 50, (3, 6, 10)))
    first, shares = fill_silences(x[..., :4], Shares())
    joined = np.concatenate([first, fill_silences(x[..., 4:], shares)[0]], axis=-1)
    np.testing.assert_allclose(joined, [filled(one) for one in x], rtol=1e-12)
