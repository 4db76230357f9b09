"""How much more, or less, each unit changes its counts than the delay distribution expects."""

from typing import NamedTuple

import numpy as np

from .triangle import Changes, Triangle

_CHANCE = 3  # sds, beyond which one release of a unit counts for no more
_SWING = 0.5  # the usual squared coefficient of variation of what a unit's release brings
_LEAST_SHARE = 0.05  # that is needed to tell a period's level from its count
_ROUNDS = 3
_TINY = 1e-9


class UnitPace(NamedTuple):
    ratio: np.ndarray  # of each unit's late changes to those expected
    kept: np.ndarray  # the part of each change that is like the unit's others


def _prior_weight(events: np.ndarray, exposure: np.ndarray) -> float:
    """Return the inverse of the variance between the units' ratios, beyond that of chance."""
    excess = ((events - exposure) ** 2 - exposure).sum() / ((exposure**2).sum() + _TINY)
    return 1 / np.clip(excess, 0.01, 1)


def _lateness(arrived: np.ndarray) -> np.ndarray:
    """A change is the later, the more of its period had come by the release before."""
    return np.pad(arrived[:, :-1], ((0, 0), (1, 0)))


def _shrunk(came: np.ndarray, due: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each unit's ratio, and what came, capped by what the unit's other releases show."""
    precision = weight / (1 + _SWING * due)
    exposure, capped = precision * due, came
    for _ in range(_ROUNDS):
        events = precision * capped
        prior = _prior_weight(events.sum(axis=1), exposure.sum(axis=1))
        other_events = events.sum(axis=1, keepdims=True) - events
        other_exposure = exposure.sum(axis=1, keepdims=True) - exposure
        usual = due * (other_events + prior) / (other_exposure + prior)
        capped = np.minimum(came, usual + _CHANCE * np.sqrt(1 + usual + _SWING * usual**2))
    return ((precision * capped).sum(axis=1) + prior) / (exposure.sum(axis=1) + prior), capped


def unit_pace(
    triangle: Triangle, changes: Changes, shares: np.ndarray, arrived: np.ndarray
) -> UnitPace:
    """Compare each unit's late changes with those expected, one release at a time.

    `shares` are the parts of a period's level that such changes reach by each release, and
    `arrived` the parts reported by then. Both are (period, release).
    """
    units, releases = triangle.heard.shape
    if units == 1:
        return UnitPace(np.ones(1), np.ones(len(changes.size)))
    release, before = np.searchsorted(triangle.releases, [changes.until, changes.since])
    is_revision = triangle.first_seen[changes.unit, changes.period] < changes.until
    late = changes.size * arrived[changes.period, before] * is_revision
    came = np.bincount(changes.unit * releases + release, late, units * releases)
    came = came.reshape(units, releases)
    levels = np.nan_to_num(triangle.counts) / arrived[:, -1].clip(_LEAST_SHARE)
    due_by = (levels @ (np.diff(shares, prepend=0) * _lateness(arrived))).cumsum(axis=1)
    last_heard = np.searchsorted(triangle.releases, triangle.heard)
    due = np.diff(np.take_along_axis(due_by, last_heard, axis=1), prepend=0)
    ratio, capped = _shrunk(came, due, triangle.weight(triangle.releases))
    kept = (capped + _TINY) / (came + _TINY)
    return UnitPace(ratio, np.where(is_revision, kept[changes.unit, release], 1))
