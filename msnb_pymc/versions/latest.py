"""The latest version of each count, with what earlier releases say about the newest."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import plural
from ..notes import Kind, Note
from .completeness import Completion, complete
from .releases import Versions, read_versions

_SHOWN = 30  # periods whose first reports are kept, for plots
_WORTH_A_NOTE = 0.02


class Latest(NamedTuple):
    """`newest` has the `rows` of the last periods that hold a count, if the table had versions.

    Its columns are ``unit``, ``period``, ``first_report``, ``reported``, ``is_unsettled`` and the
    fields of `Completion`.
    """

    rows: pd.DataFrame
    newest: pd.DataFrame | None = None
    response: str = ""
    notes: tuple[Note, ...] = ()
    released: str | None = None  # the day of the last release

    def corrected(self) -> pd.DataFrame:
        """The rows, with the newest counts as they are expected to end."""
        if self.newest is None:
            return self.rows
        counts = pd.to_numeric(self.rows[self.response]).astype(float)
        counts[self.newest.index] = self.newest["mean"].round()
        return self.rows.assign(**{self.response: counts})

    def record(self) -> dict[str, Any]:
        """For `Estimate.info`, and so for a saved fit."""
        return (
            {}
            if self.newest is None
            else {"newest": self.newest.to_dict("list"), "released": self.released}
        )


def _newest(versions: Versions, rows: np.ndarray, completion: Completion | None) -> pd.DataFrame:
    end, ages = versions.ends[-1], 0 if completion is None else completion.mean.shape[1]
    recent = versions.position[rows] >= end - max(ages, _SHOWN)
    rows = rows[recent & ~np.isnan(versions.counts[rows])]
    unit, position, reported = versions.unit[rows], versions.position[rows], versions.counts[rows]
    first = versions.grid(versions.one_a_cell("first", ~np.isnan(versions.counts)))
    age = end - 1 - position
    values, young = Completion(*np.outer([1, 0, 0, 1], reported)), age < ages
    for column, grid in zip(values, completion or (), strict=False):
        column[young] = grid[unit[young], age[young]]
    table = {
        "unit": versions.units.astype(str)[unit],
        "period": versions.calendar.labels(0, end).astype(str)[position],
        "first_report": first[unit, position],
        "reported": reported,
        "is_unsettled": young,
    }
    return pd.DataFrame(table | values._asdict()).set_axis(versions.frame.index[rows])


def _about(versions: Versions, newest: pd.DataFrame, is_learned: bool) -> tuple[Note, ...]:
    if not is_learned:
        text = (
            "No release ends in an earlier period than the last does, so nothing shows how "
            "complete the newest counts are. They were taken as they stand."
        )
        return (Note(Kind.ASSUMPTION, text),)
    [period] = versions.calendar.labels(versions.ends[-1] - 1, versions.ends[-1]).astype(str)
    reported, expected = newest.loc[newest["period"] == period, ["reported", "mean"]].sum()
    if abs(expected - reported) <= _WORTH_A_NOTE * expected:
        return ()
    periods = newest.loc[newest["is_unsettled"], "period"].nunique()
    text = (
        f"By earlier releases, the {reported:,.0f} {versions.response} reported for {period} will "
        f"become about {expected:,.0f}. Forecasts correct the last {plural(periods, 'period')}; "
        "all else takes the counts as they stand."
    )
    return (Note(Kind.DATA, text),)


def latest_of(versions: Versions) -> Latest:
    rows, completion = versions.one_a_cell("last"), complete(versions)
    newest = _newest(versions, rows, completion)
    notes = _about(versions, newest, is_learned=completion is not None)
    day = versions.days[-1].isoformat() if versions.days else None
    return Latest(versions.frame.iloc[rows], newest, versions.response, notes, day)


def latest(data: pd.DataFrame, as_of: str | None, options: Mapping[str, Any]) -> Latest:
    """`options` are those of `fit`. Without `as_of`, the table has one version."""
    return Latest(data) if as_of is None else latest_of(read_versions(data, as_of, options))
