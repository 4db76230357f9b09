"""How much later releases will add to the newest counts, learned from what they added before.

A count's age is the number of periods between it and the newest one of its release. Arrays are
(..., unit, age).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .releases import Versions

_RELEASES, _HALF_LIFE = 26, 8  # how many earlier releases teach, and how fast their weight fades
_AGES = (3, 60)  # the fewest and the most that are corrected
_SETTLED = 0.01  # counts that grow by less than this part are complete
_LARGE = 20  # a count of this size says half as much about a ratio as a huge one
_POOLED = 3  # the weight of all units' ratio in each unit's own, in releases
_GROSS, _GROSS_FOR_ALL, _ROUNDS = 1.15, 1.05, 5  # times the usual revision; rounds to find that
_BEFORE, _LEVEL = 3, 3  # periods whose mean helps to correct a count, and its weight in events


class Completion(NamedTuple):
    """A count's last version is about lognormal, but that it is not below `least`."""

    mean: np.ndarray
    own_sd: np.ndarray  # of its logarithm
    shared_sd: np.ndarray  # and of an error in that which all units share
    least: np.ndarray


class _Lessons(NamedTuple):
    """Earlier releases."""

    counts: np.ndarray  # (release, unit, age)
    behind: np.ndarray  # how much older their counts are by now
    weight: np.ndarray  # (release, 1)


def _by_age(grid: np.ndarray, end: int, ages: int) -> np.ndarray:
    padded = np.pad(grid, ((0, 0), (ages, end)), constant_values=np.nan)
    return padded[:, end : end + ages][:, ::-1]


def _like_the_last(ends: np.ndarray) -> tuple[list[int], int]:
    """For each earlier newest period, the release that came in the last one's turn, newest first.

    Where a week is released day by day, a Tuesday is thus compared with Tuesdays. Also gives the
    end that the last release would have, if those that brought no new period had done so as usual.
    """
    earlier, sizes = np.unique(ends[(ends > 0) & (ends < ends[-1])], return_counts=True)
    usual = int(np.median(sizes[-_RELEASES:])) if len(sizes) else 1
    passed, turn = divmod(int((ends == ends[-1]).sum()) - 1, usual)
    chosen = [int(np.flatnonzero(ends == end)[: turn + 1][-1]) for end in earlier[::-1][:_RELEASES]]
    return chosen, ends[-1] + passed


def _pairs(lessons: _Lessons, now: np.ndarray, age: int) -> tuple[np.ndarray, ...]:
    """Counts at that age, the same counts now, and each pair's weight. All are (release, unit)."""
    then, final = lessons.counts[..., age], now[:, age + lessons.behind].T
    weight = lessons.weight * ~np.isnan(then + final)
    return np.nan_to_num(then), np.nan_to_num(final), weight


def _bounded(then: np.ndarray, final: np.ndarray, growth: Any, factor: float) -> np.ndarray:
    """Last versions, drawn in to within chance and that factor of what `growth` would give."""
    usual, chance = growth * then, 2 * np.sqrt(1 + abs(growth - 1) * growth * (then + 1))
    return final.clip((usual - chance) / factor, (usual + chance) * factor)


def _growth(then: np.ndarray, final: np.ndarray, weight: np.ndarray) -> tuple[float, np.ndarray]:
    """The ratio of sums for all units and for each. No pair counts for more than a large one.

    A gross revision is one report's mistake, and says little about the others.
    """
    weight = weight / (np.maximum(then, final) + _LARGE)
    before, bounded = (weight * then).sum(axis=0), final
    for _ in range(_ROUNDS):
        pooled = ((weight * bounded).sum() + 1 / _LARGE) / (before.sum() + 1 / _LARGE)
        bounded = _bounded(then, final, pooled, _GROSS_FOR_ALL)
    own, prior = np.full(len(before), pooled), _POOLED / max(1, pooled)
    for _ in range(_ROUNDS):
        after = (weight * _bounded(then, final, own, _GROSS)).sum(axis=0)
        own = (after + prior * pooled) / (before + prior)
    return pooled, own


def _completed(counts: np.ndarray, growth: np.ndarray, before: np.ndarray) -> np.ndarray:
    """What is missing follows the count. A small one says little, so the level `before` helps."""
    expected = np.where(np.isnan(before), counts, before / growth)
    usual = (_LEVEL * expected + counts**2) / (_LEVEL + counts)
    level = (_LEVEL + counts) * usual / (_LEVEL + usual)
    return (counts + (growth - 1) * level).clip(0)


def _scatter(
    guessed: np.ndarray, final: np.ndarray, weight: np.ndarray
) -> tuple[float, np.ndarray]:
    """Variances of log errors in a large count: what all units share, and each one's own."""
    errors, size = np.log1p(final) - np.log1p(guessed), 1 + (guessed + final) / 2
    precision = weight * size / (size + _LARGE)
    shared = (precision * errors).sum(axis=1) / precision.sum(axis=1).clip(1e-9)
    squares, pairs = (precision * (errors - shared[:, None]) ** 2).sum(axis=0), weight.sum(axis=0)
    pooled = squares.sum() / max(pairs.sum(), 1e-9)
    of_all = np.average(shared**2, weights=precision.sum(axis=1) + 1e-9)
    return of_all, (squares + _POOLED * pooled) / (pairs + _POOLED)


def _unsettled(lessons: _Lessons, now: np.ndarray) -> int:
    """How many ages still grow, or shrink."""
    for age in range(*_AGES):
        if abs(np.log(_growth(*_pairs(lessons, now, age))[0])) < _SETTLED:
            return age
    return _AGES[1]


def complete(versions: Versions) -> Completion | None:
    """Of the last release; or None, if no release ends in an earlier period.

    The oldest counts are corrected first, since they show how younger ones grow.
    """
    ends = versions.ends
    chosen, end = _like_the_last(ends)
    if not chosen:
        return None
    lessons = _Lessons(
        counts=np.stack([_by_age(versions.known_at(at), ends[at], _AGES[1]) for at in chosen]),
        behind=end - ends[chosen],
        weight=0.5 ** (np.arange(len(chosen))[:, None] / _HALF_LIFE),
    )
    now = _by_age(versions.known_at(len(ends) - 1), end, _AGES[1] + lessons.behind.max() + 1)
    ages = min(_unsettled(lessons, now), end)
    result = Completion(*np.zeros((4, len(now), ages)))
    for age in reversed(range(ages)):
        then, final, weight = _pairs(lessons, now, age)
        growth = _growth(then, final, weight)[1]
        before = pd.DataFrame(now[:, ::-1].T).rolling(_BEFORE, 1).mean().shift().to_numpy()[::-1]
        guessed = _completed(then, growth, before[age + lessons.behind])
        shared, own = _scatter(guessed, final, weight)
        positive = (then > 0) & (weight > 0)
        falls = np.quantile(np.append(final[positive] / then[positive], 1), 0.025)
        result.least[:, age] = now[:, age] * min(falls, 1)
        now[:, age] = result.mean[:, age] = _completed(now[:, age], growth, before[age])
        result.own_sd[:, age] = np.sqrt(own * (1 + _LARGE / (1 + now[:, age])))
        result.shared_sd[:, age] = np.sqrt(shared)
    result = result._replace(least=np.minimum(result.least, result.mean))
    return Completion(*(part[:, end - ends[-1] :] for part in result))
