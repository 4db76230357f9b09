"""Nowcasts of units and of their sums, with the chance that counts are rising."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ... import made_by
from ...errors import InputError, check_whole, listing
from ...frames import columns
from ...inference.ensemble import Ensemble
from ...inference.results.averages import INTERVAL
from ...inference.results.fit import Fit
from ...inference.streams import Stream
from ...notes import Kind, Note, of_kind, with_notes
from ...panel.panel import labelled_as
from ...panel.unit_columns import with_parts
from ...periods.names import period_noun
from ...versions.completion import Revisions
from ..forecasting.forecast import regions_of
from ..forecasting.quantiles import of_counts
from ..forecasting.sums import Regions, Sums, regions_in
from .reported import Reported

_DRAWS = 2000
_VALUES = ["first_report", "reported", "mean", "lower", "upper"]


class Curve(NamedTuple):
    """One unit's nowcast, or that of a sum."""

    name: Any
    reported: np.ndarray  # by period
    rows: pd.DataFrame  # `_VALUES`, by the position of each period that may still change
    p_rising: float  # NaN if the periods that it compares lack a count
    latest: np.ndarray = np.full(2, np.nan)  # a sum's 95% interval over the latest of those

    @property
    def expected(self) -> np.ndarray:
        """Return each period's count once all its reports are in."""
        counts = self.reported.copy()
        counts[self.rows.index.to_numpy()] = self.rows["mean"].to_numpy()
        return counts


class Nowcast(NamedTuple):
    source: Reported
    cells: pd.DataFrame  # `_VALUES`, by the positions of the unit and the period
    p_rising: np.ndarray  # of each unit
    whole: Curve  # of all units together
    sums: list[Curve]  # those that were asked for
    members: dict[Any, np.ndarray]  # which units each of those has
    window: int  # the periods that `p_rising` compares with as many before them
    notes: list[Note]

    @property
    def is_current(self) -> np.ndarray:
        """Say whether each unit is in the sums of the newest period."""
        newest = self.source.newest
        units = newest.loc[newest["period"] == len(self.source.periods) - 1, "unit"]
        return np.isin(np.arange(len(self.source.units)), units)

    def curves(self) -> list[Curve]:
        """Return each unit's."""
        source, units = self.source, self.cells.index.get_level_values("unit")
        rows, ends = (
            self.cells.droplevel("unit"),
            np.searchsorted(units, range(len(source.units) + 1)),
        )
        return [
            Curve(name, source.counts[at], rows.iloc[ends[at] : ends[at + 1]], self.p_rising[at])
            for at, name in enumerate(source.units)
        ]

    def table(self, by_time: bool = False) -> pd.DataFrame:
        """List each count that may still change: the units', and then the sums'."""
        source, cells = self.source, self.cells.reset_index()
        parts = [cells.assign(unit=source.units[cells["unit"]])]
        parts += [one.rows.reset_index(names="period").assign(unit=one.name) for one in self.sums]
        rows = pd.concat(parts, ignore_index=True)
        if by_time:
            rows = rows.sort_values("period", kind="stable", ignore_index=True)
        keys = {source.unit_name: rows["unit"], source.period_name: source.periods[rows["period"]]}
        return labelled_as(keys, {name: rows[name] for name in _VALUES})

    def completeness(self) -> pd.DataFrame:
        """Give the share of each recent period's count that is thought to have been reported."""
        rows = self.whole.rows
        shares = (rows["reported"] / rows["mean"]).where(rows["mean"] > 0, 1.0).to_numpy()
        periods = {self.source.period_name: self.source.periods[rows.index]}
        return labelled_as(periods, {"completeness": shares})

    def rising(self) -> pd.DataFrame:
        names = [*self.source.units, *(one.name for one in self.sums)]
        chances = [*self.p_rising, *(one.p_rising for one in self.sums)]
        return labelled_as({self.source.unit_name: names}, {"p_rising": chances})


def _chance_of_rise(windows: np.ndarray, length_ratio: float) -> np.ndarray:
    """From (2, draw, ...) counts, find the chance that the first's daily rate is the higher.

    The root of a Poisson count has a variance of about a quarter.
    """
    last, before = np.sqrt(windows + 0.5)
    return ndtr((last - before * np.sqrt(length_ratio)) / np.sqrt((1 + length_ratio) / 4)).mean(
        axis=0
    )


class _Simulated(NamedTuple):
    """What the draws of the last versions come to."""

    limits: np.ndarray  # (2, cell)
    p_rising: np.ndarray  # of each unit
    to_come: np.ndarray  # (draw, sum, period), from the first period that may change
    windows: np.ndarray  # (2, draw, sum): the counts that `p_rising` compares


def _simulate(
    source: Reported,
    revisions: Revisions,
    members: np.ndarray,
    window: int,
    rng: np.random.Generator,
) -> _Simulated:
    """`members` is (sum, unit). Only a block of the units' draws is held at a time."""
    counts, first, ratio = source.counts.copy(), revisions.period.min(), source.length_ratio
    periods = counts.shape[1]
    counts[revisions.unit, revisions.period] = revisions.reported
    in_window = np.arange(periods)[::-1] // window == np.arange(2)[:, None]
    so_far = np.array([counts[:, chosen].sum(axis=1) for chosen in in_window])
    is_compared = ~np.isnan(so_far).any(axis=0) & (periods >= 2 * window)
    compared = members * is_compared
    result = _Simulated(
        limits=np.zeros((2, len(revisions.unit)), np.int64),
        p_rising=_chance_of_rise(so_far[:, None], ratio),
        to_come=np.zeros((_DRAWS, len(members), periods - first)),
        windows=np.repeat((np.nan_to_num(so_far) @ compared.T)[:, None], _DRAWS, axis=1),
    )
    for cells, draws in revisions.blocks(_DRAWS, rng):
        result.limits[:, cells] = of_counts(draws, INTERVAL)
        units, own = np.unique(revisions.unit[cells], return_inverse=True)
        to_come = np.zeros((_DRAWS, len(units), periods - first))
        to_come[:, own, revisions.period[cells] - first] = draws - revisions.reported[cells]
        windows = (to_come @ in_window[:, first:].T).transpose(2, 0, 1)
        result.p_rising[units] = _chance_of_rise(so_far[:, None, units] + windows, ratio)
        for at in np.flatnonzero(members[:, units].any(axis=1)):
            result.to_come[:, at] += to_come[:, members[at, units]].sum(axis=1)
        result.windows[:] += windows @ compared[:, units].T
    result.p_rising[~is_compared] = np.nan
    result.windows[:, :, ~compared.any(axis=1)] = np.nan
    return result


def _sum_of(name: Any, has: np.ndarray, source: Reported, simulated: _Simulated, at: int) -> Curve:
    """A period of a sum is listed if at least half of its units' counts may still change."""
    newest, first = source.newest, len(source.periods) - simulated.to_come.shape[2]
    by_period = newest[has[newest["unit"]]].groupby("period")
    rows = by_period[_VALUES[:3]].sum()[by_period["is_unsettled"].mean() >= 0.5]
    draws = rows["reported"].to_numpy() + simulated.to_come[:, at, rows.index - first]
    rows["lower"], rows["upper"] = of_counts(draws, INTERVAL)
    rows = rows.astype({"first_report": np.int64, "reported": np.int64})
    reported = pd.DataFrame(source.counts[has]).sum(min_count=1).to_numpy()
    windows = simulated.windows[:, :, at]
    chance = float(_chance_of_rise(windows, source.length_ratio))
    return Curve(name, reported, rows, chance, np.quantile(windows[0], INTERVAL))


def _about_gaps(source: Reported) -> Iterator[str]:
    """Say which units a sum holds an estimate for, and which it lacks."""
    overdue = source.newest.loc[source.newest["reported"].isna(), "unit"].unique()
    if len(overdue):
        yield (
            f"There is no count for {source.periods[-1]} yet from "
            f"{listing(source.units[overdue])}. Sums include an estimate for them, from their "
            "recent share of the total."
        )
    is_absent = np.isnan(source.counts[:, -1]) & ~np.isin(np.arange(len(source.units)), overdue)
    if is_absent.any():
        yield (
            f"{listing(source.units[is_absent])} stopped reporting some time ago, so the sums of "
            "the newest periods leave them out. If no row means no cases, give --absent zero."
        )


def make_nowcast(source: Reported, sums: Sums, rng: np.random.Generator) -> Nowcast:
    everyone = np.arange(len(source.units))
    wanted = sums.members(source.units, everyone)
    members, window = (
        np.array([*wanted.values(), everyone >= 0]),
        7 if period_noun(source.calendar) == "day" else 1,
    )
    cells = source.newest[source.newest["is_unsettled"]].set_index(["unit", "period"])
    simulated = _Simulated(
        limits=np.zeros((2, 0), np.int64),
        p_rising=np.full(len(everyone), np.nan),
        to_come=np.zeros((1, len(members), 0)),
        windows=np.full((2, 1, len(members)), np.nan),
    )
    if (revisions := Revisions.of(source.newest)) is not None:
        simulated = _simulate(source, revisions, members, window, rng)
    cells = cells.assign(lower=simulated.limits[0], upper=simulated.limits[1])
    cells = cells.dropna(subset="reported")[_VALUES]
    *curves, whole = (
        _sum_of(name, members[at], source, simulated, at)
        for at, name in enumerate([*wanted, sums.total])
    )
    return Nowcast(
        source=source,
        cells=cells.astype({"first_report": np.int64, "reported": np.int64}),
        p_rising=simulated.p_rising,
        whole=whole,
        sums=curves,
        members=wanted,
        window=window,
        notes=[*source.notes, *of_kind(Kind.DATA, _about_gaps(source))],
    )


def random_numbers(seed: int | None) -> np.random.Generator:
    if seed is not None:
        check_whole("seed", seed, 0)
    return np.random.default_rng(seed)


def nowcast(
    fit: Fit | Mapping[str, Fit] | str,
    data: pd.DataFrame | None = None,
    *,
    unit: str | None = None,
    period: str | None = None,
    as_of: str | None = None,
    where: str | None = None,
    period_format: str | None = None,
    total: str | None = None,
    sum_by: str | Regions | list[str | Regions] | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Estimate what the newest counts will be once all their reports are in.

    Parameters
    ----------
    fit : str, Fit or dict of Fit
        A formula that names the counts, such as ``"count ~ 1"``. A fit that was made with ``as_of``
        serves too, and then needs none of the arguments from `data` to `period_format`.
    data : DataFrame, optional
        The counts as they were known on several dates, such as `count` makes from a line list.
    unit : str, optional
        The column that names the units, or several, as ``"state,county"``. One series needs none.
    period : str
        The column of periods, or several, as ``"year,week"``.
    as_of : str
        The column of the dates on which each count was known.
    where : str, optional
        A condition that chooses the rows, such as ``"aadt > 0"``.
    period_format : str, optional
        How ambiguous periods are written: ``"isoweek"``, ``"mmwr"``, ``"month"``, ``"dmy"``,
        ``"mdy"``, ``"integer"`` or a ``strptime`` pattern.
    total : str, optional
        A name for the sum of all units, which is then added as one more.
    sum_by : str, mapping or list, optional
        Adds the sum of each region. Give a column of regions, a mapping from unit to region, or a
        list of those.
    seed : int, optional
        Makes the intervals repeatable. A fit has its own.

    Returns
    -------
    DataFrame
        A row for each count that may still change. It has its ``first_report``, what is
        ``reported`` now, and the ``mean`` and 95% interval (``lower``, ``upper``) of its final
        version. ``attrs["p_rising"]`` has each unit's chance that its counts are rising.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> onset = pd.date_range("2024-01-01", periods=40).repeat(20)
    >>> delays = pd.to_timedelta(np.random.default_rng(1).poisson(3, len(onset)), "D")
    >>> cases = pd.DataFrame({"onset": onset, "reported": onset + delays})
    >>> known = cases[cases["reported"] <= "2024-02-09"]
    >>> versions = ms.count(known, period="onset", by="day", as_of="reported")
    >>> table = ms.nowcast("count ~ 1", versions, period="day", as_of="reported", seed=1)
    >>> bool(table["mean"].iloc[-1] > table["reported"].iloc[-1] + 10)
    True
    """
    if isinstance(fit, str) != (data is not None):
        raise InputError("Give nowcast a formula and its data, or a fit alone.")
    if isinstance(fit, str):
        table = columns.tidy_frame(data)
        options = {"formula": fit, "unit": unit, "period": period, "where": where}
        source = Reported.of_table(table, as_of, options | {"period_format": period_format})
        sums = Sums.read(total, sum_by, lambda name: regions_in(table, unit, name))
        rng = random_numbers(seed)
    else:
        posterior = Ensemble.of(fit).first
        source = Reported.of_fit(posterior)
        sums = Sums.read(total, sum_by, lambda name: regions_of(posterior, None, name))
        rng = posterior.rng(Stream.REVISIONS) if seed is None else random_numbers(seed)
    result = make_nowcast(source, sums, rng)
    found, rising = with_parts(result.table(), source.unit_name, 2), result.rising()
    found.attrs[made_by.KEY] = made_by.MadeBy("nowcast", lambda: result)
    found.attrs["p_rising"] = dict(zip(*(rising[name].tolist() for name in rising), strict=True))
    return with_notes(found, result.notes if sums.are_wanted else source.notes)
