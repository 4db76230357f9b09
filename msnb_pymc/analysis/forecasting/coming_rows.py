"""The rows that a forecast runs through: given covariates, or the last ones carried forward."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing, plural
from ...formulas.term_inputs import SIDEWAYS, Derived, is_plain
from ...frames import columns
from ...models.simulating.feedback import Feed
from ...models.simulating.simulation import Script
from ...notes import Kind, Note, of_kind
from ...panel import calendar_columns, retired
from ...panel.panel import LATEST_REPORT, Panel
from ...panel.schema import Schema, add_sources, place_rows, plain_columns
from ...panel.unit_names import as_fitted
from ...versions.completion import Revisions

CARRIED = "(carried forward)"  # marks the note of covariates that were
_STEADY_PERIODS = 6
_KEYS = ["unit", "period"]
_STAND_INS = (
    "A count is taken from the unit's share of the others', and any other value from the unit's "
    "latest. A unit that has none gets 0."
)


class Future(NamedTuple):
    script: Script
    schema: Schema  # with any levels of groups that the fit has not seen
    units: pd.Index  # the fitted units, then any new ones
    first: int  # the panel period that is the script's period 0
    wanted: np.ndarray  # which of the script's rows to report
    notes: list[Note]
    horizon: np.ndarray  # of each of the script's rows; 0 or less for a count that is late
    revisions: Revisions | None  # the counts that will change, if they feed back
    early: int  # how many periods before the script its feed begins, to take those in

    def only(self, kept: np.ndarray) -> "Future":
        """These of the script's rows. No term may read the counts of the others."""
        script = self.script
        script = script._replace(
            rows=script.rows[kept], unit=script.unit[kept], period=script.period[kept]
        )
        return self._replace(script=script, wanted=self.wanted[kept], horizon=self.horizon[kept])

    def script_for(self, size: int, rng: np.random.Generator) -> Script:
        """Make the script for so many simulations, each with its own draw of the newest counts."""
        feed, revisions = self.script.feed, self.revisions
        if feed is None or revisions is None:
            return self.script
        period = revisions.period - self.first + self.early
        feed = feed.with_counts(revisions.unit, period, revisions.draw(size, rng))
        return self.script._replace(feed=feed.after(self.early) if self.early else feed)


def _placed(frame: pd.DataFrame, unit: np.ndarray, period: np.ndarray) -> pd.DataFrame:
    loose = {name: object for name, kind in frame.dtypes.items() if kind == "category"}
    return frame.astype(loose).set_axis(pd.MultiIndex.from_arrays([unit, period], names=_KEYS))


def _has_period_effects(schema: Schema) -> bool:
    """Say whether a term such as C(year) has a coefficient for each period."""
    return any(
        factor.levels is not None and source.key == schema.period
        for factor in schema.factors
        for source in factor.inner.sources
    )


def _given_rows(
    panel: Panel, data: pd.DataFrame, horizon: int | None, holds_period: bool
) -> tuple[pd.DataFrame, pd.Index]:
    schema, end = panel.schema, panel.counts.shape[1]
    names = [name for name in schema.columns if name != schema.response]
    data = as_fitted(columns.tidy_frame(data), schema.unit, panel.units)
    frame = plain_columns(data, names, "future data")
    codes, labels, positions = place_rows(schema, frame)
    known = panel.units.astype(str).get_indexer(labels.astype(str))
    new = labels[known < 0]
    known[known < 0] = len(panel.units) + np.arange(len(new))
    period = positions - panel.first
    if (past := period < end).any():
        raise InputError(
            f"The future data must begin after the fit's last period, {panel.periods[-1]}, but do "
            f"not in {columns.rows_text(frame.index, past, frame[schema.period])}."
        )
    for factor in schema.factors:  # so that a message names the user's own rows
        keys = [source.key for source in factor.inner.sources]
        if keys and set(keys) <= set(frame) and not (holds_period and schema.period in keys):
            factor.values(frame.dropna(subset=keys))
    rows = _placed(frame, known[codes], period)[period < end + (horizon or np.inf)]
    if rows.empty:
        raise InputError("The future data have no row within the horizon.")
    return rows, panel.units.append(new) if len(new) else panel.units


def _spans(first: np.ndarray, stop: np.ndarray) -> pd.MultiIndex:
    """Every (unit, period) with first[unit] <= period < stop[unit]."""
    lengths = (stop - first).clip(0)
    limits.check("cells to forecast", lengths.sum(), limits.PANEL_CELLS, "Shorten the horizon.")
    unit = np.repeat(np.arange(len(first)), lengths)
    period = first[unit] + np.arange(len(unit)) - (lengths.cumsum() - lengths)[unit]
    return pd.MultiIndex.from_arrays([unit, period], names=_KEYS)


def _have_left(panel: Panel) -> np.ndarray:
    """Retired units, and those whose silence, beside the others', is too long for a late report."""
    usual = np.median(np.where(panel.retired, panel.last.max(), panel.last))
    return panel.retired | (panel.last < usual - LATEST_REPORT)


def _fill(
    panel: Panel, table: pd.DataFrame, everyone: pd.Index, run: pd.MultiIndex, first: int
) -> tuple[pd.DataFrame, Feed | None, list[str]]:
    """Return the rows of `run`, complete but for what simulated counts will fill; and what fills
    that.

    That begins in period `first`.
    """
    schema, response = panel.schema, panel.schema.response
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    coming = table.index.isin(run)
    places = unit, everyone, period + panel.first
    carried = table.groupby(level="unit").ffill()
    known = carried.assign(**{response: table[response].mask(coming)})
    if schema.uses("recent", *SIDEWAYS):  # these give an empty cell its share, as in the fit
        current = coming & ~np.isin(unit, np.flatnonzero(_have_left(panel)))
        known = known.mask(table.isna() & ~current[:, None])
    drawn = known.assign(**{response: known[response].mask(coming, 1)})
    rows = add_sources(schema, drawn, places).loc[run]
    keys = [source.key for source in schema.sources]
    is_new = run.get_level_values("unit") >= len(panel.units)
    unknown = rows[keys][~(is_new & bool(schema.feedback))].isna().sum()  # others forecast them
    notes = [
        f"{source.key} is unknown in {plural(unknown[source.key], 'row')}. {_STAND_INS}"
        for source in schema.sources
        if not is_plain(source) and unknown[source.key]
    ]
    if rows[keys].isna().any(axis=None):
        latest = add_sources(schema, carried, places, stand_in=True).loc[run]
        for source in schema.sources:
            stand_in = latest[source.key]
            stand_in = stand_in.fillna(0.0) if isinstance(source, Derived) else stand_in
            rows[source.key] = rows[source.key].mask(rows[source.key].isna(), stand_in)
    feed = Feed.of(schema, known, everyone, unit, period - first) if schema.feedback else None
    return rows, feed, notes


def _name_coming_levels(table: pd.DataFrame, panel: Panel) -> Iterator[str]:
    """A column of groups that follows the period is not carried forward, but named anew."""
    schema, period = panel.schema, table.index.get_level_values("period")
    keys = {name for group in schema.groups for source in group.sources for name in source.columns}
    for name in sorted(keys - {schema.unit, schema.period}):
        pairs = pd.DataFrame({"period": period, "name": table[name].to_numpy()}).dropna()
        of_period = pairs.drop_duplicates().set_index("period")["name"]
        if not (of_period.index.is_unique and of_period.nunique() > 1):
            continue
        known = of_period.reindex(period).to_numpy()
        unknown = pd.isna(known) & (period >= panel.counts.shape[1])
        if unknown.any() and name in schema.covariates:
            raise InputError(
                f"Column {name!r} changes with the period, so its last level cannot be carried "
                "forward. Give its coming values with --future (future= in Python)."
            )
        is_number = pd.api.types.is_numeric_dtype(of_period)
        fresh = of_period.max() + 1 + period if is_number else period.map("#{}".format)
        table[name] = np.where(unknown, fresh, known)
        if unknown.any() and not of_period.is_unique:
            yield (
                f"Column {name!r} changes with the period, so each coming period was given a new "
                "level of it. If known levels come again, give them with --future."
            )


def _about_new_levels(schema: Schema) -> Iterator[str]:
    new = {str(group.term): group.names[group.fitted :] for group in schema.groups}
    for term, names in new.items():
        if names:
            yield (
                f"{term} has {plural(len(names), 'level')} that the fit has not seen, whose "
                f"effects are new draws: {listing(names, 3)}."
            )


def _about_retired(panel: Panel) -> Iterator[str]:
    if panel.retired.all():
        raise InputError(
            f"Every unit with a count has left the inventory (column {retired.COLUMN}), so there "
            "is none to forecast. Give the units with --future (future= in Python)."
        )
    if panel.retired.any():
        yield (
            f"The inventory no longer lists {plural(int(panel.retired.sum()), 'unit')} (column "
            f"{retired.COLUMN}), such as {listing(panel.units[panel.retired][:3])}. Their counts "
            "inform the model, but they are not forecast or ranked."
        )


def _about_silence(panel: Panel, silent: np.ndarray) -> str:
    basis = "its own share of what the others reported" if panel.schema.feedback else "its past"
    return (
        f"{plural(int(silent.sum()), 'unit')} had no count in the last period, "
        f"{panel.periods[-1]}, or lacked a covariate or did not meet --where in it: "
        f"{listing(panel.units[silent])}. Each is forecast from {basis}; --future (future= in "
        "Python) chooses the units."
    )


def _about_unusable(panel: Panel) -> Iterator[str]:
    """Name the units that have a count in the last period, but no row that the model can use."""
    is_last = panel.row_period == panel.counts.shape[1] - 1
    rows = panel.frame[(panel.row_unit < 0) & is_last].dropna(subset=panel.schema.response)
    if len(rows):
        yield (
            f"{plural(len(rows), 'unit')} cannot be forecast or ranked, for lack of "
            f"{listing(name for name in panel.schema.columns if rows[name].hasnans)} in every "
            f"period: {listing(rows[panel.schema.unit])}. Fill that in to include them."
        )


def _about_carrying(panel: Panel, absent: pd.DataFrame) -> Iterator[Note]:
    """A column that has not changed in any unit's last periods is expected to stay as it is."""
    names = list(absent.columns[absent.any()])
    if not names:
        return
    is_recent = panel.row_period >= panel.counts.shape[1] - _STEADY_PERIODS
    values = panel.frame.loc[is_recent, names].groupby(panel.row_unit[is_recent]).nunique()
    if changing := [name for name in names if values[name].max() > 1]:
        text = (
            f"Each unit's last values of {listing(changing, 20)} were carried forward into "
            f"{plural(int(absent[changing].any(axis=1).sum()), 'row')}, so the result is for those "
            "values. If you expect others, give them with --future (future= in Python)."
        )
        yield Note(Kind.ASSUMPTION, text, CARRIED)
    if steady := [name for name in names if name not in changing]:
        text = f"Each unit's last values of {listing(steady, 20)} were carried forward."
        yield Note(Kind.ROUTINE, text, CARRIED)


def plan(
    panel: Panel,
    horizon: int | None,
    data: pd.DataFrame | None,
    revisions: Revisions | None = None,
    with_all_units: bool = False,
    holds_period_effect: bool = False,
) -> Future:
    """Lay out the rows of `data`, or else every unit's next periods.

    `with_all_units` also lays out the units that still report and were not asked for. With
    `holds_period_effect`, a term such as C(year) keeps the effect of the last period.
    """
    schema, (fitted, end) = panel.schema, panel.counts.shape
    if schema.unit is None or schema.period is None:
        raise InputError("Forecasts follow units through time: fit with --unit and --period.")
    holds_period = holds_period_effect and _has_period_effects(schema)
    given, units = None, panel.units
    if data is not None:
        given, units = _given_rows(panel, data, horizon, holds_period)
    row_unit, everyone = panel.everyone(units)
    table = _placed(panel.frame[schema.columns], row_unit, panel.row_period)
    notes: list[str] = []
    if given is None:
        wanted = _spans(np.full(fitted, end), np.where(panel.retired, end, end + (horizon or 1)))
        notes += [*_about_retired(panel), *_about_unusable(panel)]
    else:
        table, wanted = pd.concat([table.drop(given.index, errors="ignore"), given]), given.index
    bounds = wanted.to_frame(index=False).groupby("unit")["period"].agg(["min", "max"])
    bounds = bounds.reindex(range(len(units)), fill_value=-1)
    stop, arrival = bounds["max"].to_numpy() + 1, bounds["min"].to_numpy()[fitted:]
    silent, left = panel.last < end - 1, np.append(_have_left(panel), np.ones(len(arrival), bool))
    if with_all_units or schema.uses(*SIDEWAYS):  # whose terms need all that still report
        stop = np.where(left & (stop == 0), 0, stop.max())
    resume = np.append(panel.last + 1, arrival)
    run = _spans(resume, stop)
    table = table.reindex(table.index.union(run)).sort_index()
    unit, period = (table.index.get_level_values(key).to_numpy() for key in _KEYS)
    labels = panel.period_labels(period.min(), period.max() + 1)
    table[schema.unit], table[schema.period] = everyone[unit], labels[period - period.min()]
    if patterned := calendar_columns.run_on(table, panel):
        notes.append(
            f"The values of {listing(patterned, 20)} follow the calendar in the data, and the same "
            "pattern was continued. To give others, use --future (future= in Python)."
        )
    notes += _name_coming_levels(table, panel)
    no_covariates = [schema.response, *columns.parts(schema.unit)]
    covariates = [name for name in schema.columns[2:] if name not in no_covariates]
    absent = table.loc[run if schema.uses(*SIDEWAYS) else wanted, covariates].isna()
    carried = list(_about_carrying(panel, absent))
    if (standing_in := silent & (stop[:fitted] > 0)).any() and (data is None or schema.feedback):
        notes.append(_about_silence(panel, standing_in))
    if len(units) > fitted:
        notes.append(f"New units, forecast from their covariates alone: {listing(units[fitted:])}.")
    unit, period = (run.get_level_values(key).to_numpy() for key in _KEYS)
    first = int(period.min())
    early = max(0, first - revisions.period.min()) if revisions else 0
    rows, feed, stand_ins = _fill(panel, table, everyone, run, first - early)
    notes += stand_ins
    for source in schema.sources:
        if source not in schema.feedback and (empty := rows[source.key].isna().to_numpy()).any():
            raise InputError(
                f"Column {source.key!r} is empty for {listing(units[np.unique(unit[empty])])}, "
                "with no earlier value to carry forward."
            )
    shape = (len(units), int(period.max()) + 1 - first)
    limits.check("cells to forecast", shape[0] * shape[1], limits.PANEL_CELLS, "Check the periods.")
    cells = panel.cells.map(lambda grid: np.zeros(shape + grid.shape[2:]))
    rows = rows.reset_index(drop=True)
    if holds_period:
        latest = panel.frame.loc[panel.used, schema.period].iloc[
            panel.row_period[panel.used].argmax()
        ]
        rows[schema.period] = latest
        carried.append(Note(Kind.ROUTINE, f"The next period is given the effect of {latest}."))
    schema = schema.admitting(rows)
    feed = feed and feed._replace(schema=schema)
    notes += _about_new_levels(schema)
    for name, design in schema.designs.items():
        if name not in schema.fed_parts:
            for grid, values in zip(cells[name], design.encode(rows), strict=True):
                grid[unit, period - first] = values
    start = np.append(panel.start, arrival) - first
    resume = np.where(stop > 0, resume - first, shape[1])
    script = Script(rows, unit, period - first, cells, start, resume, feed=feed, unfed=left)
    return Future(
        script,
        schema,
        units,
        first,
        wanted=run.isin(wanted),
        notes=[*carried, *of_kind(Kind.ASSUMPTION, notes)],
        horizon=period - end + 1,
        revisions=revisions,
        early=early,
    )
