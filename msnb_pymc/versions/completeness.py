"""How much later releases will add to the newest counts, learned from what they added before.

A count's age is the number of periods between it and the newest one of its release. Arrays are
(..., unit, age).
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..panel.misreading import collapses
from ..panel.panel import LATEST_REPORT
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


class _Habits(NamedTuple):
    """How counts of each age go on to change."""

    growth: Any
    own: Any  # the variance of a large count's log error
    shared: Any
    falls: Any  # the part of a count that is all but sure to stay


def _by_age(grid: np.ndarray, end: int, ages: int) -> np.ndarray:
    padded = np.pad(grid, ((0, 0), (ages, end)), constant_values=np.nan)
    return padded[:, end : end + ages][:, ::-1]


def _clock(ends: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The end that each release would have, had new periods come as usual; and its delay in that.

    The delay is the time since the first release with that end.
    """
    distinct, first = np.unique(ends, return_index=True)
    gaps = np.diff(times[first]) / np.diff(distinct)
    usual = max(np.median(gaps[-_RELEASES:]), 1e-9) if len(gaps) else np.inf
    passed, delay = np.divmod(times - times[first][np.searchsorted(distinct, ends)], usual)
    return ends + passed.astype(int), delay


def _like(ends: np.ndarray, delays: np.ndarray, delay: float) -> list[int]:
    """For each earlier end, newest first, its last release within that delay.

    Where a week is released day by day, a Tuesday is thus compared with Tuesdays.
    """
    earlier = np.unique(ends[(ends > 0) & (ends < ends[-1])])[::-1][:_RELEASES]
    return [int(np.flatnonzero((ends == end) & (delays <= delay))[-1]) for end in earlier]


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


def _level_before(counts: np.ndarray) -> np.ndarray:
    """For each age, the mean of the few counts before it."""
    return pd.DataFrame(counts[:, ::-1].T).rolling(_BEFORE, 1).mean().shift().to_numpy()[::-1].T


def _learn(lessons: _Lessons, now: np.ndarray) -> _Habits:
    """The oldest counts are corrected first, since they show how younger ones grow."""
    now, ages = now.copy(), _unsettled(lessons, now)
    habits = _Habits(*np.zeros((4, len(now), ages)))
    for age in reversed(range(ages)):
        (then, final, weight), before = _pairs(lessons, now, age), _level_before(now)
        growth = habits.growth[:, age] = _growth(then, final, weight)[1]
        guessed = _completed(then, growth, before[:, age + lessons.behind].T)
        habits.shared[:, age], habits.own[:, age] = _scatter(guessed, final, weight)
        positive = (then > 0) & (weight > 0)
        falls = np.quantile(np.append(final[positive] / then[positive], 1), 0.025)
        habits.falls[:, age] = min(falls, 1)
        now[:, age] = _completed(now[:, age], growth, before[:, age])
    return habits


def _applied(habits: _Habits, now: np.ndarray, stale: np.ndarray) -> Completion:
    """`stale` is by how many periods each unit's counts are younger than their columns say."""
    now, ages, units = now.copy(), habits.growth.shape[1], np.arange(len(now))
    result = Completion(
        *np.zeros((4, len(now), ages + stale[stale <= LATEST_REPORT].max(initial=0)))
    )
    for column in reversed(range(result.mean.shape[1])):
        age = (column - stale).clip(0, ages)
        growth, own, shared, falls = (
            np.pad(values, ((0, 0), (0, 1)), constant_values=settled)[units, age]
            for values, settled in zip(habits, _Habits(1, 0, 0, 1), strict=True)
        )
        mean = _completed(now[:, column], growth, _level_before(now)[:, column])
        result.least[:, column] = np.minimum(now[:, column] * falls, mean)
        now[:, column] = result.mean[:, column] = mean
        result.own_sd[:, column] = np.sqrt(own * (1 + _LARGE / (1 + mean)))
        result.shared_sd[:, column] = np.sqrt(shared)
    return result


def _with_collapses(result: Completion, lessons: _Lessons, now: np.ndarray) -> None:
    """A newest count that collapsed recovers as far as earlier such reports did."""
    recovered = [0.5]
    for counts, behind in zip(lessons.counts, lessons.behind, strict=True):
        expected = collapses(counts[:, 0], counts[:, 1])
        then, final, usual = np.log1p([counts[:, 0], now[:, behind], expected])
        recovered += list(((final - then) / (usual - then))[~np.isnan(usual + final)].clip(0, 1))
    expected = collapses(result.mean[:, 0], result.mean[:, 1])
    at = ~np.isnan(expected)
    gap = np.log1p(expected[at]) - np.log1p(result.mean[at, 0])
    result.mean[at, 0] += np.mean(recovered) * (expected[at] - result.mean[at, 0])
    result.own_sd[at, 0] = np.hypot(result.own_sd[at, 0], np.minimum(gap / 3, 1))


def complete(versions: Versions) -> Completion | None:
    """Of the last release; or None, if no release ends in an earlier period.

    A unit's counts age only while it is heard from.
    """
    ends, heard = versions.ends, versions.last_heard
    clock, delays = _clock(ends, versions.times)
    usual = int(np.quantile(heard, 0.5, method="higher"))
    end = max(ends[-1], clock[usual])
    if not (chosen := _like(ends, np.where(clock == ends, delays, np.inf), delays[usual])):
        return None
    lessons = _Lessons(
        counts=np.stack([_by_age(versions.known_at(at), ends[at], _AGES[1]) for at in chosen]),
        behind=end - ends[chosen],
        weight=0.5 ** (np.arange(len(chosen))[:, None] / _HALF_LIFE),
    )
    ages = _AGES[1] + LATEST_REPORT + lessons.behind.max()
    now, stale = _by_age(versions.known_at(len(ends) - 1), end, ages), end - clock[heard]
    is_behind = (stale[:, None] > 0) & (np.arange(ages) < stale[:, None] + _AGES[0])
    result = _applied(_learn(lessons, np.where(is_behind, np.nan, now)), now, stale)
    _with_collapses(result, lessons, now)
    return Completion(*(part[:, end - ends[-1] : end] for part in result))
