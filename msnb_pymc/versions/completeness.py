"""The nowcast of each count: what has been reported, plus what is to come, less what will go.

Arrays are (unit, period).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from ..panel.misreading import collapses
from ..panel.panel import LATEST_REPORT
from .completion import Completion
from .delays import fit_delays
from .hindsight import Variation, variations
from .level import Series, Smoothed, smooth
from .triangle import Triangle

_LEAST_REPORTED = 1 / 3  # of all the cases that the triangle's periods have had
_AGES = 3, 60  # the fewest and the most periods that are nowcast
_SETTLED = 0.01  # a count that will change by less than this part is complete
_CONTEXT = 28  # complete periods before them, which show how the level moves
_RELEASE_CV = 0.25  # the error in the delays' hazard that a single release would leave
# A wider sd would explain real falls away, so only a first report that has collapsed gets one.
_MOST_OWN_SD = 0.5
_ROOM_TO_FALL = 4  # sds of the withdrawals
_TINY = 1e-9


class Estimates(NamedTuple):
    """The estimates for the last periods of a triangle."""

    completion: Completion
    is_unsettled: np.ndarray  # also where a count is overdue
    share: np.ndarray  # that should have been reported, whatever the count itself
    own_doubt: np.ndarray  # the squared relative error of that share
    shared_doubt: np.ndarray
    is_held: bool  # to `_LEAST_REPORTED`


class _Amount(NamedTuple):
    """What is still to be added to each count, or withdrawn from it."""

    mean: np.ndarray
    own: np.ndarray  # the variance that is the unit's alone
    shared: np.ndarray


def _log_sd(cv: np.ndarray) -> np.ndarray:
    return np.sqrt(np.log1p(cv**2))


def _by_period(by_age: np.ndarray, periods: int) -> np.ndarray:
    return by_age[np.arange(periods)[::-1].clip(max=len(by_age) - 1)]


def _holding_power(counts: np.ndarray, shares: np.ndarray) -> float:
    """Find the power of the shares, up to 1, at which `_LEAST_REPORTED` of all cases have come.

    Early in an outbreak the oldest periods may still be filling up. The triangle then fits ever
    longer delays and ever more unreported cases about equally well.
    """
    reported = np.nansum(counts, axis=0)
    whole = np.nansum(counts / shares.clip(_TINY), axis=0)
    pooled = (reported + _TINY) / (whole + _TINY)
    powers = np.linspace(0.02, 1, 50)
    cases = (reported / pooled ** powers[:, None]).sum(axis=1)
    return float(np.interp(reported.sum() / _LEAST_REPORTED + 1, cases, powers))


def _error_of_delays(triangle: Triangle) -> float:
    """Return the relative error of the delays' hazard, by how many releases and reports show it."""
    days, release = np.unique(triangle.added.until, return_inverse=True)
    reports = np.bincount(release, triangle.added.size) * triangle.weight(days)
    releases = (reports.sum() + 1) ** 2 / ((reports**2).sum() + 1)
    return float(np.sqrt(_RELEASE_CV**2 / releases + 1 / (1 + reports.sum())))


def _unit_sizes(counts: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return each unit's part of the total, though some lack periods that others have."""
    sizes = np.full(len(counts), 1 / len(counts))
    for _ in range(10):
        levels = counts.sum(axis=0) / (sizes @ shares + _TINY)
        sizes = (counts.sum(axis=1) + 0.5) / (shares @ levels + 0.5 * len(counts))
        sizes /= sizes.sum()
    return sizes


def _to_come(
    counts: np.ndarray, shares: np.ndarray, pace: Variation, error: float, is_daily: bool
) -> tuple[_Amount, np.ndarray]:
    """Smooth the total, and then each unit around its part of that.

    Returns the reports to come, and the correlation of their errors with the period before.
    """
    periods, is_known = counts.shape[1], ~np.isnan(counts)
    has_collapsed = np.zeros(counts.shape, dtype=bool)
    has_collapsed[:, -1] = ~np.isnan(collapses(counts[:, -1], counts[:, -2:][:, 0]))
    shares = shares * is_known
    counts = np.where(shares > 0, counts, 0)
    shared_sd, gross_sd = (_by_period(_log_sd(cv), periods) for cv in pace)
    own_sd = np.where(has_collapsed, gross_sd, gross_sd.clip(max=_MOST_OWN_SD))
    sizes = _unit_sizes(counts, shares)
    present = sizes @ is_known + _TINY
    share = (sizes @ shares / present).clip(_TINY, 1 - _TINY)
    whole = np.array([counts.sum(axis=0), np.log(present), share, shared_sd])
    total = smooth(Series(*whole[:, None]), is_daily)

    logits, offset = logit(shares) + total.shift, np.log(sizes)[:, None] + total.log_level
    units = Smoothed(*np.zeros((len(Smoothed._fields), *counts.shape)))
    if len(counts) > 1:
        each = Series(counts, offset, expit(logits), own_sd)
        units = smooth(each, is_daily)
    mean = np.exp(offset + units.log_level) * expit(-logits - units.shift)

    # A barely reported period takes its level, and so its error, from the periods before it.
    of_delays = error * np.minimum(np.log(share) / (share - 1), 2)
    shared = total.variance + of_delays**2
    own = units.variance + shares**2 * (gross_sd**2 - own_sd**2)
    covariance = total.covariance + of_delays * np.roll(of_delays, 1) + units.covariance
    correlation = covariance / np.sqrt((shared + own) * np.roll(shared + own, 1, axis=1))
    amount = _Amount(mean, mean**2 * np.expm1(own), mean**2 * np.expm1(shared))
    return amount, correlation.clip(0, 1)


def _to_go(level: np.ndarray, shares: np.ndarray, pace: Variation) -> _Amount:
    """`shares` are parts of the last version, which `level` still exceeds by them."""
    mean = level * shares / (1 + shares)
    own, shared = (_by_period(cv, level.shape[1]) for cv in (pace.own, pace.shared))
    return _Amount(mean, mean + (mean * own) ** 2, (mean * shared) ** 2)


def _completion(
    reported: np.ndarray, added: _Amount, withdrawn: _Amount, correlation: np.ndarray
) -> Completion:
    """Match the mean and the variances with a lognormal that begins where no count can end."""
    mean = reported + added.mean - withdrawn.mean
    # Revisions that go both ways exclude each other, which widens their difference.
    falls = withdrawn.own + 2 * np.minimum(added.mean, withdrawn.mean) ** 2
    room = _ROOM_TO_FALL * np.sqrt(falls + withdrawn.shared)
    base = (reported - withdrawn.mean - room).clip(0)
    span = mean - base + _TINY
    return Completion(
        mean=mean,
        own_sd=_log_sd(np.sqrt(added.own + falls) / span),
        shared_sd=_log_sd(np.sqrt(added.shared + withdrawn.shared) / span),
        least=base,
        base=base,
        correlation=correlation,
    )


def _is_overdue(is_known: np.ndarray) -> np.ndarray:
    """Mark the last periods of a unit that lacks them, unless it lacks too many to be only late."""
    is_after_last = ~np.logical_or.accumulate(is_known[:, ::-1], axis=1)[:, ::-1]
    is_late = is_known.any(axis=1) & (is_after_last.sum(axis=1) <= LATEST_REPORT)
    return is_after_last & is_late[:, None]


def complete(triangle: Triangle) -> Estimates:
    """Fit the model of the reporting triangle, and nowcast the counts that may still change."""
    arrivals, withdrawals = fit_delays(triangle)
    delays, is_known = triangle.delays(), ~np.isnan(triangle.counts)
    shares = arrivals.by(delays).clip(max=1) ** arrivals.factor[:, None]
    power = _holding_power(triangle.counts, shares)
    falls = withdrawals.shares[:, -1] - withdrawals.by(delays)

    age = np.arange(shares.shape[1])[::-1]
    is_changing = (1 - arrivals.by(delays) + falls > _SETTLED) & (age < _AGES[1])
    is_unsettled = is_known & (is_changing | (age < _AGES[0])) | _is_overdue(is_known)
    ages = int(age[is_unsettled.any(axis=0)].max(initial=0)) + 1
    pace, falling = variations(triangle, arrivals, withdrawals, ages)

    recent = np.s_[:, -ages - _CONTEXT :]
    counts, error = triangle.counts[recent], np.hypot(_error_of_delays(triangle), 1 - power)
    added, correlation = _to_come(counts, shares[recent] ** power, pace, error, triangle.is_daily)
    reported = np.nan_to_num(counts)
    falls = (falls * withdrawals.factor[:, None] * is_known)[recent]
    completion = _completion(
        reported, added, _to_go(reported + added.mean, falls, falling), correlation
    )
    newest = np.s_[:, -ages:]
    share = shares[newest] ** power * (1 + falls[newest])
    own, shared = (
        ((1 - share).clip(0) * _by_period(cv, ages)) ** 2
        + (falls[newest] * _by_period(of_falls, ages)) ** 2
        for cv, of_falls in (
            (pace.own, falling.own),
            (np.hypot(pace.shared, error), falling.shared),
        )
    )
    return Estimates(
        completion=Completion(*(one[newest] for one in completion)),
        is_unsettled=is_unsettled[newest],
        share=share,
        own_doubt=own,
        shared_doubt=shared,
        is_held=power < 1,
    )
