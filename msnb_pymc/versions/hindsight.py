"""How earlier counts went on to change, held against what the delay distribution expects.

That shows how much the pace of reporting varies from one period to the next. Arrays are (look,
unit, age). The first look is one period ago, the second two, and so on; age 0 is the period that
was newest then.
"""

from typing import NamedTuple

import numpy as np

from .delays import Delays
from .triangle import Changes, Triangle

_HALF_LIVES = 2.5  # how far to look back
_PRIOR_CV, _PRIOR_LOOKS = 0.3, 1  # what is assumed of the pace before any look, and its weight
_GROSS = 5  # sds, beyond which a change counts for no more
_ROUNDS = 6
_TINY = 1e-9


class Variation(NamedTuple):
    """Coefficients of variation, by age, of the changes that are still to come."""

    shared: np.ndarray  # which all units have in common
    own: np.ndarray  # each unit's beyond that


class _Looks(NamedTuple):
    whole: np.ndarray  # all that has been reported by now, withdrawn or not
    added: np.ndarray  # since then
    withdrawn: np.ndarray
    seen_then: np.ndarray  # the part of what has come by now that was due by then
    fall: np.ndarray  # the part that was due to be withdrawn since
    weight: np.ndarray


def _since(changes: Changes, kept: np.ndarray, day: int, shape: tuple[int, ...]) -> np.ndarray:
    later = changes.until > day
    cell = changes.unit[later] * shape[1] + changes.period[later]
    return np.bincount(cell, (changes.size * kept)[later], shape[0] * shape[1]).reshape(shape)


def _looks(triangle: Triangle, arrivals: Delays, withdrawals: Delays, ages: int) -> _Looks:
    shape, now = triangle.counts.shape, triangle.delays()
    looks = round(_HALF_LIVES * triangle.half_life)
    result = _Looks(*np.zeros((len(_Looks._fields), looks, shape[0], ages), np.float32))
    seen_now, fallen_now = arrivals.by(now) + _TINY, withdrawals.by(now)
    usual = np.quantile(triangle.heard[:, -1], 0.5, method="higher")
    for look in range(min(looks, shape[1] - 1)):
        ago = triangle.begins[-1] - triangle.begins[-2 - look]
        day = usual - ago + triangle.step // 7  # a release may have come a little later
        if (release := np.searchsorted(triangle.releases, day, "right") - 1) < 0:
            break
        day, then = triangle.releases[release], triangle.delays(release)
        added = _since(triangle.added, arrivals.kept, day, shape)
        withdrawn = _since(triangle.withdrawn, withdrawals.kept, day, shape)
        grids = _Looks(
            whole=np.maximum(np.nan_to_num(triangle.counts) + withdrawn, added),
            added=added,
            withdrawn=withdrawn,
            seen_then=arrivals.by(then) / seen_now,
            fall=(fallen_now - withdrawals.by(then)) / seen_now,
            weight=(triangle.first_seen <= day) * 0.5 ** (look / triangle.half_life),
        )
        for part, grid in zip(result, grids, strict=True):
            by_age = grid[:, -2 - look :: -1][:, :ages]
            part[look, :, : by_age.shape[1]] = by_age
    return result


def _excess_cv(error: np.ndarray, scale: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Solve var(error) = scale + (cv × scale)² for each age, by weighted moments."""
    squared = np.ones(error.shape[2])
    for _ in range(_ROUNDS):
        variance = scale + squared * scale**2 + _TINY
        information = weight * (squared * scale**2 / variance) ** 2
        excess = (np.minimum(error**2, _GROSS**2 * (1 + variance)) - scale) / (scale**2 + _TINY)
        total = (information * excess).sum(axis=(0, 1)) + _PRIOR_LOOKS * _PRIOR_CV**2
        squared = (total / (information.sum(axis=(0, 1)) + _PRIOR_LOOKS)).clip(0.01, 10)
    return np.sqrt(squared)


def _variation(
    came: np.ndarray, due: np.ndarray, scale: np.ndarray, weight: np.ndarray
) -> Variation:
    """`scale` is how far `due` moves with the pace, and also its variance by chance alone."""
    error, scale = (came - due) * (weight > 0), scale * (weight > 0)
    of_all, scale_of_all = error.sum(axis=1, keepdims=True), scale.sum(axis=1, keepdims=True)
    own = error - of_all * scale / (scale_of_all + _TINY)
    return Variation(
        shared=_excess_cv(of_all, scale_of_all, weight.max(axis=1, keepdims=True)),
        own=_excess_cv(own, scale, weight),
    )


def variations(
    triangle: Triangle, arrivals: Delays, withdrawals: Delays, ages: int
) -> tuple[Variation, Variation]:
    """Return that of the reports to come, and that of the withdrawals."""
    looks = _looks(triangle, arrivals, withdrawals, ages)
    seen = looks.seen_then.clip(0, 1) ** arrivals.factor[:, None]
    due = looks.whole * (1 - seen)
    falls = (looks.whole - looks.withdrawn) * looks.fall * withdrawals.factor[:, None]
    return (
        _variation(looks.added, due, due * seen, looks.weight),
        _variation(looks.withdrawn, falls, falls, looks.weight),
    )
