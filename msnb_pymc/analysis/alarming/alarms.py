"""Outbreak alarms as a table."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import made_by
from ...errors import InputError, check_whole, listing, plural
from ...formulas import expression
from ...frames import columns
from ...frames.columns import apart_from
from ...inference.batch import run_all
from ...models.spec import with_neighbours_read
from ...notes import Kind, Note, merged, of_kind, with_notes
from ...panel.panel import Panel, labelled
from ...panel.unit_columns import with_parts
from ...periods.names import period_noun
from ..forecasting.sums import Regions, Sums, regions_in
from .baseline import Memory
from .clusters import Scan
from .columns import farringtons, own_columns, too_few
from .judging import LEAST_HISTORY, Judged, Rules, judge
from .surveyed import survey

TOTAL = "total"
_MEMORIES = {"day": Memory(7, 42, 1100), "month": Memory(1, 6, 60), "quarter": Memory(0, 4, 20)}
_MEMORIES |= {"week": Memory(4, 17, 260), "year": Memory(0, 3, 12)}
_IN_A_YEAR = {"day": 365, "week": 52, "month": 12, "quarter": 4, "year": 1}
_CHARTED = 52  # periods that a chart goes back
_RAREST = 1e-4


class Request(NamedTuple):
    """See `alarms`."""

    last: int
    false_alarms: float
    min_cases: int
    ignore: str | None
    farrington: bool
    seed: int

    def check(self) -> None:
        check_whole("last", self.last, 1)
        check_whole("min_cases", self.min_cases, 0)
        check_whole("seed", self.seed, 0)
        if not (isinstance(self.false_alarms, Real) and _RAREST <= self.false_alarms <= 0.5):
            raise InputError(
                f"--false-alarms takes a share from {_RAREST} to 0.5, such as 0.01 for 1%; not "
                f"{self.false_alarms!r}."
            )


class Signals(NamedTuple):
    """The alarms of one disease, or other group of rows."""

    table: pd.DataFrame
    panel: Panel
    noun: str  # of the periods
    sums: dict[Any, np.ndarray]  # which units each has. The last is the total
    earlier: pd.DataFrame  # series × period: the counts before those judged, for charts
    by_chance: pd.Series  # the alarms of units to expect in each period, if there is no outbreak
    notes: list[Note]


class Alarms(NamedTuple):
    table: pd.DataFrame  # of all groups
    by: str | None
    groups: dict[Any, Signals]
    request: Request
    notes: list[Note]

    @property
    def by_chance(self) -> float:
        """Return the units' alarms to expect in the whole table if there is no outbreak."""
        return float(sum(one.by_chance.sum() for one in self.groups.values()))


def _noun(panel: Panel) -> str:
    """Numbered periods are told by their column's name or their season, and are else weeks."""
    noun, name = period_noun(panel.schema.calendar), panel.period_name.casefold()
    if noun != "period":
        return noun
    cycles = {one.clock.length for one in panel.schema.factors if one.clock}
    by_season = "month" if 12 in cycles else "day" if cycles & {7, 365} else "week"
    return name if name in _MEMORIES else by_season


def _about_unjudged(found: Judged, panel: Panel, noun: str, least: int) -> Iterator[str]:
    """Name the units that were not judged in the newest period, and periods in which none was."""
    units, periods = len(panel.units), panel.periods[-found.observed.shape[1] :]
    has_count, is_judged = (~np.isnan(one[:units]) for one in (found.observed, found.expected))
    if not is_judged.any():
        raise InputError(
            f"The history is too short for alarms: a {noun} is judged from at least {least} before "
            f"it, and the data have {plural(len(panel.periods), noun)}. Give earlier counts."
        )
    if (is_absent := ~has_count[:, -1] & ~panel.retired).any():
        yield (
            f"There is no count for {periods[-1]} from {listing(panel.units[is_absent])}, so they "
            "were not judged, and sums leave them out. If no row means no cases, give "
            "--absent zero."
        )
    if (is_new := has_count[:, -1] & ~is_judged[:, -1]).any():
        yield (
            f"{listing(panel.units[is_new])} could not be judged, with counts in fewer than "
            f"{least} earlier {noun}s. Sums may leave them out too, so look at their counts "
            "yourself."
        )
    if (is_empty := ~is_judged.any(axis=0)).any():
        yield (
            f"No unit could be judged in {listing(periods[is_empty])}, for lack of counts or of "
            "history. Those rows are empty, and not quiet."
        )


def _about_short_history(panel: Panel, noun: str) -> Iterator[str]:
    """Warn where a season is seen less than twice, so that an outbreak can be learned as one."""
    cycles = [one.clock.length or _IN_A_YEAR[noun] for one in panel.schema.factors if one.clock]
    if cycles and len(panel.periods) < 2 * max(cycles):
        yield (
            f"The data have {plural(len(panel.periods), noun)}, which is less than two full "
            "seasons. A past outbreak can then be mistaken for the season or the trend, which "
            "makes the expected counts too high and hides alarms. Keep known outbreaks out of the "
            "baseline with --ignore."
        )


def _signals(
    data: pd.DataFrame, options: Mapping[str, Any], request: Request, sums: Sums
) -> Signals:
    surveyed = survey(data, options, request.ignore)
    panel, everyone = surveyed.panel, np.arange(len(surveyed.panel.units))
    noun, members = _noun(panel), sums.members(panel.units, everyone)
    sizes = [len(np.unique(codes)) for codes in sums.codes(panel.units, everyone)][
        : len(sums.groupings)
    ]
    matrix = np.array(list(members.values()), dtype=float)
    groupings = np.split(matrix, np.cumsum(sizes, dtype=int))[:-1]
    scan = None if surveyed.weights is None else Scan(surveyed.weights)
    rules, first = (
        Rules(request.false_alarms, _MEMORIES[noun], request.seed, scan),
        max(0, len(panel.periods) - request.last),
    )
    found = judge(surveyed.counts, groupings, first, rules)
    least = LEAST_HISTORY + rules.memory.gap
    notes = [*surveyed.notes, *of_kind(Kind.DATA, _about_unjudged(found, panel, noun, least))]
    notes += of_kind(Kind.ASSUMPTION, _about_short_history(panel, noun))

    own = surveyed.counts.counts
    counts = np.vstack(
        [own, np.where(matrix @ ~np.isnan(own) > 0, matrix @ np.nan_to_num(own), np.nan)]
    )
    needed, names = (
        too_few(counts, first, request.min_cases),
        pd.Index([*panel.units, *members], dtype=object),
    )
    values = own_columns(found, needed, scan is not None)
    if request.farrington:
        values |= farringtons(own, matrix, first, noun, request.false_alarms, needed)
        if np.isnan(values["farrington_expected"]).all():
            notes.append(
                Note(
                    Kind.DATA,
                    "Farrington's method needs over two years of counts, so its columns are empty.",
                )
            )
    periods, start = panel.periods[first:], max(0, min(first, len(panel.periods) - _CHARTED))
    table = labelled(panel, names.repeat(len(periods)), np.tile(periods, len(names)), values)
    return Signals(
        table=table,
        panel=panel,
        noun=noun,
        sums=members,
        earlier=pd.DataFrame(counts[:, start:first], names, panel.periods[start:first]),
        by_chance=pd.Series(np.nansum(found.by_chance[: len(everyone)], axis=0), periods),
        notes=notes,
    )


def _groups(data: pd.DataFrame, by: str, where: str | None) -> dict[Any, pd.DataFrame]:
    rows = data if where is None else data[expression.select_rows(data, where)]
    labels = columns.labels(columns.plain(rows, by))
    if (is_empty := labels.isna().to_numpy()).any():
        raise InputError(
            f"Column {by!r} is empty in {columns.rows_text(rows.index, is_empty)}, so --by cannot "
            "tell which group they belong to. Fill it in, or leave them out with --where."
        )
    return dict(iter(rows.groupby(labels, observed=True)))


def find_alarms(
    data: pd.DataFrame,
    options: Mapping[str, Any],
    request: Request,
    sums: Sums,
    by: str | None,
    executor: Executor | None,
) -> Alarms:
    """`options` are those of `fit` that place the rows, and any neighbours."""
    request.check()
    sums = sums._replace(total=TOTAL if sums.total is None else sums.total)
    options = with_neighbours_read(options)
    if by is None:
        signals = _signals(data, options, request, sums)
        return Alarms(signals.table, None, {None: signals}, request, signals.notes)
    by = columns.find(by, data.columns)
    groups = _groups(data, by, options.get("where"))
    jobs = {name: (rows, options, request, sums) for name, rows in groups.items()}
    outcomes = run_all(_signals, jobs, executor, "Alarms")
    tables = [one.table.copy() for one in outcomes.results.values()]
    column = apart_from(by, tables[0])
    for name, table in zip(outcomes.results, tables, strict=True):
        table.insert(2, column, name)
    notes = outcomes.notes + merged({str(k): one.notes for k, one in outcomes.results.items()})
    return Alarms(pd.concat(tables, ignore_index=True), column, outcomes.results, request, notes)


def alarms(
    formula: str,
    data: pd.DataFrame,
    *,
    period: str,
    unit: str | None = None,
    last: int = 6,
    false_alarms: float = 0.01,
    min_cases: int = 0,
    ignore: str | None = None,
    total: str | None = None,
    sum_by: str | Regions | list[str | Regions] | None = None,
    by: str | None = None,
    neighbours: Any = None,
    shape_id: str | None = None,
    as_of: str | None = None,
    farrington: bool = False,
    where: str | None = None,
    period_format: str | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Find the units whose newest counts are unusually high.

    Parameters
    ----------
    formula : str
        The counts, their season, and any covariates and offset, as in ``"cases ~ season(52)"``. A
        trend and each unit's own level are always allowed for.
    data : DataFrame
        A pandas, Polars or Arrow table with a row for each unit and period.
    period : str
        The column of periods, or several, as ``"year,week"``.
    unit : str, optional
        The column that names the units, or several, as ``"state,county"``. One series needs none.
    last : int, default 6
        How many of the last periods to judge, each from the counts up to it.
    false_alarms : float, default 0.01
        The share of unit-periods without an outbreak that may raise an alarm.
    min_cases : int, default 0
        The fewest cases, in a period and the three before it, that may raise an alarm.
    ignore : str, optional
        A condition on the rows that are kept out of the baseline, such as those of a pandemic.
    total : str, optional
        The name of the sum of all units, which is always judged. By default it is ``total``.
    sum_by : str, mapping or list, optional
        Adds the sum of each region. Give a column of regions, a mapping from unit to region, or a
        list of those.
    by : str, optional
        A column of diseases or age groups, each of which is judged apart.
    neighbours : path, DataFrame or graph, optional
        The neighbours, as for `fit`. Adjoining units that rise together then alarm as a cluster.
    shape_id : str, optional
        The shapes' column of ids. By default it is the one that matches the units.
    as_of : str, optional
        The column of release dates. An unfinished period is then compared with what should have
        been reported by now.
    farrington : bool, default False
        Whether to add the improved Farrington method's expected count, threshold and alarm.
    where : str, optional
        A condition that chooses the rows, such as ``"aadt > 0"``.
    period_format : str, optional
        How ambiguous periods are written: ``"isoweek"``, ``"mmwr"``, ``"month"``, ``"dmy"``,
        ``"mdy"``, ``"integer"`` or a ``strptime`` pattern.
    seed : int, optional
        The seed of the simulation that sets the thresholds, by default 0.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.

    Returns
    -------
    DataFrame
        A row for each unit and period, with ``observed``, ``expected``, ``threshold`` (the least
        count that would alarm), ``excess``, ``p_outbreak``, its log odds ``score``, and ``alarm``.
        These are missing where a unit could not be judged. ``attrs["by_chance"]`` is the number of
        units' alarms to expect if there is no outbreak.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> cases.loc[cases.index[-1], "cases"] = 40
    >>> table = ms.alarms("cases ~ season(52)", cases, last=4, **keys)
    >>> table.query("district == 'D' and week == 109")["alarm"].tolist()
    [True]
    """
    frame = columns.tidy_frame(data)
    options = {"formula": formula, "unit": unit, "period": period, "where": where, "as_of": as_of}
    options |= {"period_format": period_format, "neighbours": neighbours, "shape_id": shape_id}
    request = Request(last, false_alarms, min_cases, ignore, farrington, seed or 0)
    sums = Sums.read(total, sum_by, lambda name: regions_in(frame, unit, name))
    result = find_alarms(frame, options, request, sums, by, executor)
    table = with_parts(result.table.copy(), unit or "", 2)
    table.attrs["by_chance"] = result.by_chance
    table.attrs[made_by.KEY] = made_by.MadeBy("alarms", lambda: result)
    return with_notes(table, result.notes)
