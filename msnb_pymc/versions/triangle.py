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
_TRIFLE = 0.02  # of what a release usually brings: so small a change is only a correction
_SURE_TO_REPORT = 5  # so many expected reports all fail to come less than once in a hundred
_NO_ZERO = 20  # and so many hardly ever, however much counts vary


def _half_life(step: float) -> int:
    return _DAILY_HALF_LIFE if step == 1 else _HALF_LIFE


class Changes(NamedTuple):
    """Changes of one sign. Each came after the day `since`, and by the day `until`."""

    unit: np.ndarray
    period: np.ndarray
    since: np.ndarray
    until: np.ndarray
    size: np.ndarray


class Triangle(NamedTuple):
    """The last periods of a table of versions. Times are days, or parts of undated periods."""

    counts: np.ndarray  # (unit, period): the latest versions, or NaN
    first_seen: np.ndarray  # (unit, period): the day of each one's first version
    begins: np.ndarray  # each period's first day, were it as long as the longest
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
        """Return the periods in which a report loses half its weight."""
        return _half_life(self.step)

    @property
    def shows_delays(self) -> bool:
        """Say whether the releases span a whole period, so that each delay has been seen
        to pass.
        """
        return self.now - self.releases[0] >= np.diff(self.begins).min(initial=self.step)

    def weight(self, days: np.ndarray) -> np.ndarray:
        """Weigh the reports of these days. Those of the first release came at unknown times."""
        ago = (self.now - days).clip(0) / self.step
        return 0.5 ** (ago / self.half_life) * (days > self.releases[0])

    @property
    def is_silent(self) -> np.ndarray:
        """Say whether each unit's newest count is a 0 after a longer silence than ever before."""
        gaps = self.releases - self.heard
        earlier = np.where(self.heard < self.heard[:, -1:], gaps, 0).max(axis=1)
        return (
            (gaps[:, -1] > earlier)
            & (self.heard[:, -1] < self.begins[-1])
            & (self.counts[:, -1] == 0)
        )

    def delays(self, release: int = -1) -> np.ndarray:
        """Return the (unit, period) days from each period's beginning to the unit's last report."""
        return self.heard[:, release, None] - self.begins


def _undated_times(versions: Versions) -> tuple[np.ndarray, int]:
    """Place releases on the periods' own calendar, or else by the newest period that each has.

    Returns their times, and the length of a period in those.
    """
    periods = versions.ends - 1
    with contextlib.suppress(InputError):
        named = versions.calendar.positions(pd.Series(versions.releases))
        if (named >= periods).all():
            periods = named - (named - periods).min()
    repeats = np.arange(len(periods)) - np.searchsorted(periods, periods)
    step = max(_WEEK, int(repeats.max()) + 1)
    return step * periods + repeats, step


def _time_axis(versions: Versions, first: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
    """Return when the periods from `first` to `stop`, inclusive, begin; and the releases' times."""
    positions = np.arange(first, stop + 1)
    ends, opening = np.unique(versions.ends, return_index=True)
    if versions.days is not None:
        times = np.array([day.toordinal() for day in versions.days])
        if (spans := versions.calendar.days(positions)) is not None:
            return np.array([span[0].toordinal() for span in spans]), times
        if len(ends) > 2:  # numbered periods take the pace at which the releases brought them
            step = max(1.0, np.median(np.diff(times[opening[1:]]) / np.diff(ends[1:])))
            origin = (times[opening] - step * (ends - 1)).min()
            return np.floor(origin + step * positions).astype(int), times
    times, whole_step = _undated_times(versions)
    return whole_step * positions, times


def _last_heard(
    rows: pd.DataFrame, counts: np.ndarray, times: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Find when each unit had last reported, at each release.

    A unit that sent next to nothing may have had nothing to report, or may have been left out. It
    was left out if at its usual rate some reports should have come, unless the release was a
    general revision with no new period. A new period's 0 is believed against longer odds.
    """
    brought, opened = np.zeros((2, len(counts), len(times)))
    is_first_count = rows["is_new"] & (rows["change"] > 0)
    cells = rows["unit"].to_numpy(), rows["release"].to_numpy()
    np.add.at(brought, cells, np.where(is_first_count, np.inf, rows["change"].abs()))
    np.add.at(opened, cells, rows["is_new"].to_numpy())
    daily, step = pd.DataFrame(counts / lengths), lengths.mean()
    usual = daily.mean(axis=1).fillna(0).to_numpy()[:, None]
    lately = daily.iloc[:, -_half_life(step) :].median(axis=1).fillna(0).to_numpy()[:, None]

    is_general = ((brought > 0).mean(axis=0) > 0.5) & ~opened.any(axis=0)
    due = usual * np.diff(times, prepend=times[0]).clip(max=step)
    has_sent = is_general | (brought > _TRIFLE * due)
    silence = times - np.maximum.accumulate(np.where(has_sent, times, times[0]), axis=1)
    took_part = (usual * silence < _SURE_TO_REPORT) | (opened > 0) & (lately * silence < _NO_ZERO)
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

    heard = _last_heard(rows, counts, times, np.diff(edges))
    # Months differ in length, so their delays are lined up by their last days.
    begins = edges[1:] - np.diff(edges).max()
    since = np.where(is_new, times[0], heard[unit, release - 1])
    rows = rows.assign(since=np.maximum(since, begins[period] - 1), until=times[release])
    first_seen = np.full(counts.shape, np.inf)
    first_seen[unit[is_new], period[is_new]] = times[release[is_new]]
    followed_up = (times[release] - begins[period])[release < len(times) - 1]
    return Triangle(
        counts=counts,
        first_seen=first_seen,
        begins=begins,
        step=round(np.diff(edges).mean()),
        releases=times,
        heard=heard,
        first_delay=int(followed_up.min(initial=times[-1] - begins[0])),
        added=_changes(rows[rows["change"] > 0]),
        withdrawn=_changes(rows[rows["change"] < 0]),
    )
