"""What a nowcast starts from: the counts so far, of a table of versions or of a fit."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...frames import columns
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note
from ...periods.steps import Calendar
from ...versions.latest import ONE_RELEASE, latest_of, placed
from ...versions.releases import read_versions

_NO_TERMS = (
    "A nowcast uses only the formula's count. It finds the trend, and any pattern of weekdays, by "
    "itself, so the terms after ~ change nothing."
)


class Reported(NamedTuple):
    response: str
    unit_name: str
    period_name: str
    units: pd.Index
    periods: pd.Index
    calendar: Calendar | None
    spans: list[tuple[dt.date, dt.date]] | None  # the first and last day of the last two periods
    counts: np.ndarray  # (unit, period), or NaN
    newest: pd.DataFrame  # as `placed` gives it
    released: str | None  # the day of the last release
    notes: list[Note]

    @property
    def length_ratio(self) -> float:
        """Return the days of the last period over those of the one before, as for months."""
        if self.spans is None:
            return 1.0
        before, last = ((end - start).days + 1 for start, end in self.spans)
        return last / before

    @property
    def is_unfinished(self) -> bool:
        """Say whether the last period was not over at the last release."""
        return bool(self.spans and self.released and str(self.spans[-1][1]) > self.released)

    @classmethod
    def of_fit(cls, posterior: Posterior) -> "Reported":
        panel, info = posterior.model.panel, posterior.estimate.info
        if "newest" not in info:
            raise InputError(
                "A nowcast needs the versions of the counts: fit with --as-of (as_of=)."
            )
        newest, counts = placed(info["newest"], panel.units, panel.periods), panel.history
        counts[newest["unit"], newest["period"]] = newest["reported"]
        calendar, end = panel.schema.calendar, panel.first + len(panel.periods)
        return cls(
            response=panel.schema.response,
            unit_name=panel.unit_name,
            period_name=panel.period_name,
            units=panel.units,
            periods=panel.periods,
            calendar=calendar,
            spans=calendar.days([end - 2, end - 1]) if calendar else None,
            counts=counts,
            newest=newest,
            released=info.get("released"),
            notes=[],
        )

    @classmethod
    def of_table(
        cls, data: pd.DataFrame, as_of: str | None, options: Mapping[str, Any]
    ) -> "Reported":
        """`options` are those of `fit`."""
        if as_of is None:
            raise InputError(
                "A nowcast needs --as-of COLUMN (as_of=), the date on which each count was known. "
                "To make such a table from a line list, use count with --as-of."
            )
        response = options["formula"].partition("~")[0].strip(" `")
        if response == "count" and not columns.match_name(response, data.columns):
            raise InputError(
                f"There is no column 'count' among {listing(data.columns, 12)}. If each row is one "
                "case, first make the counts with the command count and its --as-of. Otherwise "
                "name the column of counts in the formula."
            )
        versions = read_versions(data, as_of, options)
        known, end = latest_of(versions), int(versions.ends[-1])
        periods = versions.calendar.labels(0, end)
        newest = placed(known.record()["newest"], versions.units, periods)
        if not newest["is_unsettled"].any():
            raise InputError(f"{ONE_RELEASE} Give earlier releases too.")
        has_terms = not re.fullmatch(r"\s*1?\s*", options["formula"].partition("~")[2])
        return cls(
            response=versions.response,
            unit_name="series" if versions.unit_name == columns.SERIES else versions.unit_name,
            period_name=versions.period_name,
            units=versions.units,
            periods=periods,
            calendar=versions.calendar,
            spans=versions.calendar.days([end - 2, end - 1]),
            counts=versions.known_at(len(versions.releases) - 1)[:, :end],
            newest=newest,
            released=known.released,
            notes=[*known.doubts, *([Note(Kind.ASSUMPTION, _NO_TERMS)] if has_terms else [])],
        )
