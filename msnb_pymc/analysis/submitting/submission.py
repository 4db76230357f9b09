"""A forecast in the layout of the hubverse's hubs, for one round."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import files, limits
from ...errors import InputError, check_whole, option
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note, of_kind
from ...panel.panel import Panel
from .hub_rules import HubRules

_HORIZONS = 4  # FluSight's 0 to 3
_SATURDAY = 5
_CDC_CLOSES = dt.timedelta(days=-3)  # on the Wednesday before the reference date
_LATEST_ROUND = 60  # periods after the data
_USUAL_DELAY = 2  # periods between the data and a round's horizon 0, at most
_GO_BACK = (
    "For a past round, take the data as they stood then: give --as-of as_of and "
    "--where \"as_of <= 'DATE'\", with your own column of release dates."
)


def _last_days(panel: Panel, periods: int) -> list[dt.date]:
    """Return the last day of each of so many coming periods."""
    calendar, end = panel.schema.calendar, panel.first + panel.counts.shape[1]
    if calendar is None or (spans := calendar.days(range(end, end + periods))) is None:
        raise InputError(
            "A hub's file has dates, so --hub needs periods that are dates, months, or ISO or MMWR "
            f"weeks. For numbered weeks, give {option('period_format', 'mmwr')} or isoweek."
        )
    return [last for _, last in spans]


def _read_date(given: str | dt.date) -> dt.date:
    try:
        return dt.datetime.fromisoformat(str(given).strip()).date()
    except ValueError:
        raise InputError(
            f"--reference-date takes a date such as 2025-01-18, not {given!r}."
        ) from None


class Submission(NamedTuple):
    target: str
    rules: HubRules | None = None
    reference: dt.date | None = None  # by default it ends the first period without a count

    @classmethod
    def read(
        cls, target: Any, config: files.PathLike | None, reference: str | dt.date | None
    ) -> "Submission | None":
        if target is None:
            if config is None and reference is None:
                return None
            raise InputError(
                "--hub-config and --reference-date are for a submission: give its target with "
                "--hub (hub= in Python)."
            )
        if not (isinstance(target, str) and target.strip()):
            raise InputError('hub takes the name of a target, such as "wk inc flu hosp".')
        rules = None if config is None else HubRules.read(config, target)
        return cls(target, rules, None if reference is None else _read_date(reference))

    def periods_before(self, panel: Panel) -> int:
        """Count the periods between the data and the one that the reference date ends."""
        days = _last_days(panel, _LATEST_ROUND)
        if self.reference is None:
            return 0
        if self.reference not in days:
            raise InputError(
                f"The reference date must end one of the periods that follow the data, such as "
                f"{days[0]} or {days[1]}, and {self.reference} does not. {_GO_BACK}"
            )
        return days.index(self.reference)

    def periods_ahead(self, panel: Panel, horizon: int | None, has_rows: bool) -> int | None:
        """Return how far to forecast, for so many of the hub's horizons from 0 on."""
        if horizon is None and has_rows:
            return None
        horizon = _HORIZONS if horizon is None else horizon
        check_whole("horizon", horizon, 1, limits.FORECAST_STEPS)
        return self.periods_before(panel) + horizon

    def _doubts(self, posterior: Posterior) -> Iterator[str]:
        panel, released = posterior.model.panel, posterior.estimate.info.get("released")
        days = _last_days(panel, _LATEST_ROUND + 1)[self.periods_before(panel) :]
        reference, is_weekly = days[0], (days[1] - days[0]).days == 7
        if is_weekly and reference.weekday() != _SATURDAY and self.rules is None:
            yield (
                f"The reference date, {reference}, is a {reference:%A}, and the CDC's hubs end "
                f"their weeks on Saturdays. For those, give {option('period_format', 'mmwr')}."
            )
        if (delay := self.periods_before(panel)) > _USUAL_DELAY:
            yield (
                f"The counts end with {panel.periods[-1]}, so the hub's horizon 0 is a forecast "
                f"{delay + 1} periods ahead. Check the reference date, and that the data are new."
            )

        def closes(day: dt.date) -> dt.date:
            if self.rules is not None:
                return self.rules.closes(day)
            return day + _CDC_CLOSES if is_weekly and day.weekday() == _SATURDAY else day

        if released is None or released <= closes(reference).isoformat():
            return
        still_open = [day for day in days[: _USUAL_DELAY + 1] if released <= str(closes(day))]
        advice = _GO_BACK
        if still_open:
            advice = f"For the next round, give {option('reference_date', str(still_open[0]))}."
        fault = (
            f"The data were released on {released}, and the round of {reference} closed on "
            f"{closes(reference)}{'' if self.rules else ' if the hub is like those of the CDC'}. "
            + advice
        )
        if self.rules is not None and self.reference is None:
            raise InputError(f"{fault} If the round was extended, give its own date.")
        yield fault

    def table(
        self, posterior: Posterior, units: pd.Index, rows: pd.DataFrame
    ) -> tuple[pd.DataFrame, list[Note]]:
        """Lay out and check `rows`, whose ``horizon`` counts the periods after the data."""
        panel, steps = posterior.model.panel, rows["horizon"].to_numpy()
        before = self.periods_before(panel)
        if steps.max() <= before:
            raise InputError(f"The future data end before the reference date, {self.reference}.")
        days = np.array(list(map(str, _last_days(panel, steps.max()))), dtype=object)
        tasks = {
            "reference_date": days[before],
            "target": self.target,
            "horizon": steps - 1 - before,
            "target_end_date": days[steps - 1],
            "location": units.astype(str),
        }
        table = pd.concat([pd.DataFrame(tasks), rows.drop(columns="horizon")], axis=1)
        table = table[steps > before].reset_index(drop=True)
        if self.rules is not None:
            self.rules.check(table)
        return table, of_kind(Kind.ASSUMPTION, self._doubts(posterior))


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+", name):
        raise InputError(
            f"--hub-name takes TEAM-MODEL, two words of letters, digits and _ with one hyphen "
            f"between them; not {name!r}."
        )
