"""What a map shows of each kind of result."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...analysis.evaluating.evaluation import Evaluation, origin_of
from ...errors import InputError, listing, unknown
from ...frames import columns
from ...inference.results.fit import Fit, posterior_of
from ...panel.neighbours import names_of
from ...panel.panel import Panel
from ...periods.timing import read_timing

# In the order in which they are chosen.
_MEANINGS = {
    "mean": "Expected count",
    "prevented": "Events prevented at each treated site",
    "expected": "Expected count in the next period",
    "excess": "Excess over a typical unit with its covariates",
    "p_count_state": "Chance of not being in the state of certain zeros",
    "mean_rate": "Expected count in an average period",
}
_MOST_SHOWN = 2


class Subject(NamedTuple):
    layers: Mapping[str, pd.DataFrame]  # by name, with a row for each unit
    unit: str  # their column
    units: pd.Series  # all that should have a shape
    titles: Mapping[str, str]  # of the columns that have more to say than their name
    absent: str = "No data"  # what a shape without a value is
    drawn: pd.DataFrame | None = None  # in place of the first layer. Its columns are the `titles`
    marks: Mapping[Any, str] = {}  # what to write on some units
    about_marks: str = ""

    def drawing(
        self, table: pd.DataFrame, titles: Mapping[str, str], marks: Mapping[Any, str]
    ) -> "Subject":
        """Draw these columns of a table whose first column is the unit."""
        drawn = table.rename(columns={table.columns[0]: self.unit})
        return self._replace(drawn=drawn, titles=titles, marks=marks)

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.layers.values())) if self.drawn is None else self.drawn

    def shown(self) -> list[str]:
        """Return the columns to draw unless one is named.

        One that never varies is the last resort.
        """
        if self.drawn is not None:
            return list(self.titles)
        known = [name for name in self.titles if name in _MEANINGS and name in self.table]
        varied = [name for name in known if self.table[name].nunique() > 1]
        rest = self.table.columns.drop(self.unit)
        if not known and len(rest) != 1:
            raise InputError(f"Name the column to draw: {listing(rest, 40)}.")
        return varied[:_MOST_SHOWN] or known[:1] or list(rest)


def _as_text(periods: Any) -> pd.Index:
    return names_of(periods).map(columns.without_midnight)


def _period_column(table: pd.DataFrame, unit: str) -> str:
    """Find the column with the fewest values among those that tell each unit's rows apart."""
    labels = {name: columns.labels(table[name]) for name in table.columns.drop(unit)}
    found = [
        name
        for name, column in labels.items()
        if column.dtype.kind != "f" and not table.duplicated([unit, name]).any()
    ]
    if not found:
        raise InputError(
            f"A map needs one row for each {unit}, or one for each {unit} and period. Keep the "
            "rows to draw, or name the units' column with unit=."
        )
    return min(found, key=lambda name: labels[name].nunique())


def _latest(table: pd.DataFrame, name: str) -> int:
    """Find the row of the latest period.

    What cannot be read as periods has the order of the rows.
    """
    try:
        timing = read_timing(table, table, name, None)
        return int(timing.calendar.positions(timing.periods).argmax())
    except InputError:
        return -1


def _by_period(table: pd.DataFrame, unit: str, period: object) -> Subject:
    """A forecast is shown at its first, and others at their last."""
    name = _period_column(table, unit)
    labels = _as_text(table[name])
    usual = labels[table["horizon"].argmin() if "horizon" in table else _latest(table, name)]
    wanted = usual if period is None else _as_text([period])[0]
    if wanted not in labels:
        raise unknown(name, wanted, list(labels.unique()))
    order = dict.fromkeys([wanted, *labels.unique()])
    layers = {f"{name} {label}": table[labels == label] for label in order}
    titles = {own: f"{_MEANINGS.get(own, own)}, {name} {wanted}" for own in (*_MEANINGS, *table)}
    return Subject(layers, unit, table[unit], titles)


def _of_table(given: Any, unit: str | None, period: object) -> Subject:
    if isinstance(given, pd.Series):
        names = [name or f"unit{at or ''}" for at, name in enumerate(given.index.names)]
        given = given.rename_axis(names).to_frame("value" if given.name is None else given.name)
    table, index = columns.tidy_frame(given), getattr(given, "index", pd.Index([]))
    unit = columns.find(unit or str(index.names[0] or table.columns[0]), table.columns)
    if period is not None or "horizon" in table or table[unit].duplicated().any():
        return _by_period(table, unit, period)
    return Subject({"units": table}, unit, table[unit], _MEANINGS)


def _of_fit(fit: Fit, period: object) -> Subject:
    """`Fit.units`, with the states of one period."""
    check_has_units(posterior_of(fit).model.panel)
    table = fit.units()
    unit, titles = table.columns[0], {"mean_rate": _MEANINGS["mean_rate"]}
    if posterior_of(fit).model.rule.has_zero_state:
        now = _of_table(fit.states(), None, period)
        by_unit = now.table.set_index(now.unit)["p_count_state"]
        table["p_count_state"] = by_unit.reindex(table[unit]).to_numpy()
        titles = {"p_count_state": now.titles["p_count_state"]} | titles
    return Subject({"units": table}, unit, table[unit], titles)


def _of_evaluation(evaluation: Evaluation) -> Subject:
    sites, panel = evaluation.sites, origin_of(evaluation).model.panel
    return Subject(
        layers={"sites": sites},
        unit=sites.columns[0],
        units=pd.Series(panel.units, name=sites.columns[0]),
        titles={"prevented": _MEANINGS["prevented"]},
        absent="Untreated, or no data",
    )


def of_result(result: Any, unit: str | None = None, period: object = None) -> Subject:
    """See `plot_map`."""
    if isinstance(result, Fit):
        return _of_fit(result, period)
    if isinstance(result, Evaluation):
        return _of_evaluation(result)
    return _of_table(result, unit, period)


def check_has_units(panel: Panel) -> None:
    if panel.schema.unit in (None, columns.SERIES):
        raise InputError("A map needs the column that names the units: --unit (unit= in Python).")
