"""The reporting triangle: what each release added to each count, or took from it, and when."""

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from .releases import Versions

_PERIODS = 120  # the most that are looked at, counting back from the newest
_WEEK = 7
_HALF_LIFE, _DAILY_HALF_LIFE = 8, 21
_TRIFLE = 0.02  # of a period's usual count: a change that small is a correction, and no report
_SURE_TO_REPORT = 5  # so many expected reports all fail to come less than once in a hundred


class Changes(NamedTuple):
    """Changes of one sign. Each came after the day `since`, and by the day `until`."""

    unit: np.ndarray
    period: np.ndarray
    since: np.ndarray
    until: np.ndarray
    size: np.ndarray


class Triangle(NamedTuple):
    """The last periods of a table of versions. Times are days, or sevenths of undated periods."""

    counts: np.ndarray  # (unit, period): the latest versions, or NaN
    first_seen: np.ndarray  # (unit, period): the day of each one's first version
    begins: np.ndarray  # each period's first day
    step: int  # the days in a period
    releases: np.ndarray  # their days
    heard: np.ndarray  # (unit, release): the last day by then on which the unit had reported
    first_delay: int  # the shortest at which any release before the last had a count
    added: Changes  # by the releases after the first
    withdrawn: Changes

    @property
    def is_daily(self) -> bool:
        return self.step == 1

    @property
    def now(self) -> int:
        return int(self.releases[-1])

    @property
    def half_life(self) -> int:
        """The periods in which a report loses half its weight."""
        return _DAILY_HALF_LIFE if self.is_daily else _HALF_LIFE

    @property
    def shows_delays(self) -> bool:
        """Whether the releases span a whole period, so that each delay has been seen to pass."""
        return self.now - self.releases[0] >= np.diff(self.begins).min(initial=self.step)

    def weight(self, days: np.ndarray) -> np.ndarray:
        """Weigh the reports of these days. Those of the first release came at unknown times."""
        ago = (self.now - days).clip(0) / self.step
        return 0.5 ** (ago / self.half_life) * (days > self.releases[0])

    def delays(self, release: int = -1) -> np.ndarray:
        """Return the (unit, period) days from each period's beginning to the unit's last report."""
        return self.heard[:, release, None] - self.begins


def _undated_times(versions: Versions) -> np.ndarray:
    """Place releases on the periods' own calendar, or else by the newest period that each has."""
    periods = versions.ends - 1
    with contextlib.suppress(InputError):
        named = versions.calendar.positions(pd.Series(versions.releases))
        if (named >= periods).all():
            periods = named
    repeats = np.arange(len(periods)) - np.searchsorted(periods, periods)
    return _WEEK * periods + repeats.clip(max=_WEEK - 1)


def _time_axis(versions: Versions, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return when the periods from `first` to `stop`, inclusive, begin; and the releases' times."""
    spans = versions.calendar.days(range(first, stop + 1))
    if spans is None or versions.days is None:
        return _WEEK * np.arange(first, stop + 1), _undated_times(versions)
    begins = [span[0].toordinal() for span in spans]
    return np.array(begins), np.array([day.toordinal() for day in versions.days])


def _last_heard(brought: np.ndarray, times: np.ndarray, rates: np.ndarray, step: int) -> np.ndarray:
    """Find when each unit had last reported, at each release.

    `brought` is how much each release changed each unit's counts, or infinite with a new period.
    A unit that sent next to nothing may have had nothing to report, or may have been left out. It
    was left out if at its usual daily rate some reports should have come, unless the release was
    a general revision with no new period.
    """
    is_general = ((brought > 0).mean(axis=0) > 0.5) & np.isfinite(brought).all(axis=0)
    has_sent = is_general | (brought > _TRIFLE * step * rates[:, None])
    sent = np.maximum.accumulate(np.where(has_sent, times, times[0]), axis=1)
    took_part = rates[:, None] * (times - sent) < _SURE_TO_REPORT
    return np.maximum.accumulate(np.where(took_part, times, times[0]), axis=1)


def _changes(rows: pd.DataFrame) -> Changes:
    rows = rows[rows["until"] > rows["since"]].assign(size=lambda rows: rows["change"].abs())
    return Changes(*(rows[name].to_numpy() for name in Changes._fields))


def triangle_of(versions: Versions) -> Triangle:
    stop = int(versions.ends[-1])
    first = max(0, stop - _PERIODS)
    edges, times = _time_axis(versions, first, stop)
    counts = versions.known_at(len(times) - 1)[:, first:stop]
    rows = versions.differences()
    rows = rows[rows["position"] >= first].assign(period=lambda rows: rows["position"] - first)
    rows = rows[~np.isnan(counts[rows["unit"], rows["period"]])]
    unit, period, release, is_new = (
        rows[name].to_numpy() for name in ("unit", "period", "release", "is_new")
    )

    days_known = (np.diff(edges) * ~np.isnan(counts)).sum(axis=1)
    rates, step = np.nansum(counts, axis=1) / days_known.clip(1), round(np.diff(edges).mean())
    brought = np.zeros((len(counts), len(times)))
    np.add.at(brought, (unit, release), np.where(is_new, np.inf, rows["change"].abs()))
    heard = _last_heard(brought, times, rates, step)

    since = np.where(is_new, times[0], heard[unit, release - 1])
    rows = rows.assign(since=np.maximum(since, edges[period] - 1), until=times[release])
    first_seen = np.full(counts.shape, np.inf)
    first_seen[unit[is_new], period[is_new]] = times[release[is_new]]
    followed_up = (times[release] - edges[period])[release < len(times) - 1]
    return Triangle(
        counts=counts,
        first_seen=first_seen,
        begins=edges[:-1],
        step=step,
        releases=times,
        heard=heard,
        first_delay=int(followed_up.min(initial=times[-1] - edges[0])),
        added=_changes(rows[rows["change"] > 0]),
        withdrawn=_changes(rows[rows["change"] < 0]),
    )
