"""Judging each of the last periods from what was known then.

The baseline is fitted afresh at fixed periods, whichever are asked for, so no row depends on later
counts or on how many rows there are. Arrays are (series, period).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from . import outbreak_state
from .baseline import Baseline, Crowd, Memory, Series, follow
from .clusters import Scan
from .counts import drawn
from .regression import Regression, regress

LEAST_HISTORY = 8  # counts that a series needs before the gap
_LONGEST_BLOCK, _WARM_UP = 16, 4  # periods
_FALSE_ALARMS_SEEN, _MOST_SIMULATED = 300, 400_000  # in the simulated counts of one period
_MARGIN = 0.85  # of the false alarms, since pooling leaves errors in each unit's baseline
_TOLERATED, _STRICTEST = 1.2, 0.2  # see `_cutoff`
_RECENT, _ENOUGH_ALARMS = 52, 20
_OF_CLUSTERS = 0.25  # the part of the false alarms that goes to them


class Counts(NamedTuple):
    """The units' counts that are to be judged."""

    counts: np.ndarray  # NaN where there is none
    teaches: np.ndarray  # whether each may enter a baseline
    terms: np.ndarray  # (unit, period, column)
    offset: np.ndarray  # with the log of the share that should have been reported
    own_doubt: np.ndarray  # the squared relative error of that share
    shared_doubt: np.ndarray


class Rules(NamedTuple):
    false_alarms: float
    memory: Memory
    seed: int
    scan: Scan | None


class Judged(NamedTuple):
    """All are NaN where a series could not be judged."""

    observed: np.ndarray
    expected: np.ndarray
    threshold: np.ndarray
    score: np.ndarray
    cluster: np.ndarray
    by_chance: np.ndarray  # the chance of an alarm if there is no outbreak, averaged over series

    @classmethod
    def empty(cls, series: int, periods: int) -> "Judged":
        return cls(*np.full((len(cls._fields), series, periods), np.nan))


def _blocks(first: int, stop: int) -> Iterator[range]:
    """Cut the periods into runs that share one fit. A short history is refitted more often."""
    start = 0
    while start < stop:
        size = min(_LONGEST_BLOCK, max(1, start // 8))
        if start + size > first:
            yield range(start, min(start + size, stop))
        start += size


def _before_the_gap(values: np.ndarray, gap: int) -> np.ndarray:
    """Sum, for each period, the values of those that precede it by more than the gap."""
    return np.pad(values.cumsum(axis=1), ((0, 0), (gap + 1, 0)))[:, : values.shape[1]]


def _of_units(data: Counts, teaching: np.ndarray, regression: Regression, gap: int) -> Series:
    """A unit that began after the regression's data takes its level from its counts so far."""
    is_used = ~np.isnan(data.counts) & data.teaches
    cases, exposure = (
        _before_the_gap(np.where(is_used, one, 0), gap) for one in (data.counts, regression.rate)
    )
    so_far = regression.rate * cases.clip(0.5) / np.where(exposure > 0, exposure, np.nan)
    is_new = np.isnan(regression.mean)
    cases = np.where(is_new, cases, np.nansum(teaching, axis=1, keepdims=True))
    usual = np.where(is_new, so_far, regression.mean)
    return Series(data.counts, data.teaches, usual, data.own_doubt + 1 / (1 + cases))


def _summed(units: Series, members: np.ndarray, doubt: np.ndarray, shared: np.ndarray) -> Series:
    """Add up the units that have a count and a baseline. `members` is (sum, unit)."""
    is_known = ~np.isnan(units.counts + units.usual)
    usual = np.where(is_known, units.usual, 0)
    whole, has_any = members @ usual, members @ is_known > 0
    return Series(
        counts=np.where(has_any, members @ np.where(is_known, units.counts, 0), np.nan),
        teaches=members @ (usual * units.teaches) >= 0.9 * whole,
        usual=np.where(has_any, whole, np.nan),
        doubt=doubt + members @ (usual * shared) / whole.clip(1e-12),
    )


def _cutoff(quiet: np.ndarray, recent: np.ndarray, false_alarms: float) -> float:
    """Find the score that simulated `quiet` counts pass no more often than is allowed.

    Real counts can have heavier tails than the model. If the `recent` real scores would have passed
    clearly too often, it is raised. That goes only so far, since they may be of real outbreaks.
    """
    margin = _MARGIN if quiet.shape[1] > 1 else 1
    shares = 1 - false_alarms * np.array([margin, _STRICTEST])
    usual, highest = np.quantile(quiet, shares, method="higher")
    if len(recent) * false_alarms < _ENOUGH_ALARMS:
        return usual
    tolerated = 1 - min(1, _TOLERATED * false_alarms)
    return np.clip(np.quantile(recent, tolerated, method="higher"), usual, highest)


def _judgeable(series: Series, baseline: Baseline, gap: int) -> Baseline:
    """Blank the baseline where a series has no count, or too few before the gap."""
    history = _before_the_gap(~np.isnan(series.counts) & series.teaches, gap)
    is_judged = ~np.isnan(series.counts) & (history >= LEAST_HISTORY)
    return Baseline(*(np.where(is_judged, one, np.nan) for one in baseline))


def _filtered(counts: np.ndarray, baseline: Baseline) -> np.ndarray:
    """Return the log odds of an outbreak after each period, from before the first on."""
    ratios = np.nan_to_num(outbreak_state.log_ratio(counts, *baseline))
    scores = [np.full(len(counts), logit(outbreak_state.BEGINS))]
    for ratio in ratios.T:
        scores.append(outbreak_state.log_odds_before(scores[-1]) + ratio)
    return np.column_stack(scores)


def _judge_block(
    series: Series, baseline: Baseline, block: range, start: int, rules: Rules, number: int
) -> Judged:
    """Hold the real scores against those of simulated quiet counts. The series begin at `start`."""
    size, found = len(series.counts), Judged.empty(len(series.counts), len(block))
    baseline = _judgeable(series, baseline, rules.memory.gap)
    scores = _filtered(series.counts, baseline)
    real = np.where(series.counts > baseline.mean, scores[:, 1:], -np.inf)
    is_past = series.teaches & ~np.isnan(baseline.mean)
    allowed = rules.false_alarms * (1 if rules.scan is None else 1 - _OF_CLUSTERS)
    begun = max(1, int((~np.isnan(series.counts[:, : block.start - start])).any(axis=1).sum()))
    times = int(np.ceil(min(_FALSE_ALARMS_SEEN / allowed, _MOST_SIMULATED) / begun))
    simulated = np.full((times, size), logit(outbreak_state.BEGINS))
    found.observed[:] = series.counts[:, -len(block) :]
    for t in range(max(start, block.start - _WARM_UP), block.stop):
        at, rng = t - start, np.random.default_rng([rules.seed, number, t])
        counts, mean, variance = (one[:, at] for one in (series.counts, *baseline))
        is_judged, quiet = ~np.isnan(mean), np.full(simulated.shape, np.nan)
        quiet[:, is_judged] = drawn(mean[is_judged], variance[is_judged], times, rng)
        ratios = np.nan_to_num(outbreak_state.log_ratio(quiet, mean, variance))
        simulated = outbreak_state.log_odds_before(simulated) + ratios
        if t < block.start or not is_judged.any():
            continue
        column, recent = t - block.start, np.s_[:, max(0, at - _RECENT) : at]
        of_quiet = np.where(quiet > mean, simulated, -np.inf)[:, is_judged]
        cutoff = _cutoff(of_quiet, real[recent][is_past[recent]], allowed)
        before = outbreak_state.log_odds_before(scores[:, at])
        threshold = outbreak_state.least_to_alarm(before, mean, variance, cutoff)
        found.expected[:, column], found.threshold[:, column] = mean, threshold
        found.score[is_judged, column] = scores[is_judged, at + 1]
        spare = rules.false_alarms - allowed
        found.by_chance[is_judged, column] = (of_quiet > cutoff).mean() + spare
        if rules.scan is not None:
            numbers = rules.scan.clusters(counts, quiet, mean, variance, threshold, spare)
            found.cluster[:, column] = np.where(numbers > 0, numbers, np.nan)
    return found


def _of_block(
    data: Counts, groupings: list[np.ndarray], block: range, rules: Rules
) -> list[Judged]:
    """Judge the units, then each grouping's sums, and last the total."""
    memory, size = rules.memory, len(data.counts)
    start = max(0, block.start - memory.longest)
    data = Counts(*(one[:, start : block.stop] for one in data))
    learned = max(0, block.start - memory.gap - start)
    teaching = np.where(
        data.teaches & (np.arange(block.stop - start) < learned), data.counts, np.nan
    )
    levels = [np.eye(0), *groupings, np.ones((1, size))]
    if np.isnan(teaching).all():
        found = [Judged.empty(len(members) or size, len(block)) for members in levels]
        found[0].observed[:] = data.counts[:, -len(block) :]
        return found
    regression = regress(teaching, data.terms, data.offset)
    units, doubt = _of_units(data, teaching, regression, memory.gap), regression.doubt
    *regions, total = (_summed(units, members, doubt, data.shared_doubt) for members in levels[1:])
    of_total, alone = follow(total, None, learned, memory), rules._replace(scan=None)
    found = [_judge_block(total, of_total, block, start, alone, 0)]
    if size == 1:
        return found * len(levels)
    crowd = Crowd.of(total, of_total)
    for number, series in enumerate([units, *regions], 1):
        baseline = follow(series, crowd, learned, memory)
        own = rules if series is units else alone
        found.insert(-1, _judge_block(series, baseline, block, start, own, number))
    return found


def judge(data: Counts, groupings: list[np.ndarray], first: int, rules: Rules) -> Judged:
    """Judge the periods from `first` on. The rows are the units, the groupings' sums and the total.

    Each grouping is a (sum, unit) matrix of which units each of its sums has.
    """
    stop = data.counts.shape[1]
    blocks = [
        np.concatenate(_of_block(data, groupings, block, rules), axis=1)
        for block in _blocks(first, stop)
    ]
    return Judged(*np.concatenate(blocks, axis=2)[:, :, first - stop :])
