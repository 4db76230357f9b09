"""A forecast as the hubverse's hubs take it."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, option
from ...inference.results.posterior import Posterior
from ...notes import Kind, Note, of_kind
from ...panel.panel import Panel

HORIZON = 4  # periods: FluSight's horizons 0 to 3
_SATURDAY = 5


def last_days(panel: Panel, periods: int) -> list[dt.date]:
    """Of so many coming periods."""
    calendar, end = panel.schema.calendar, panel.first + panel.counts.shape[1]
    if calendar is None or (spans := calendar.days(range(end, end + periods))) is None:
        raise InputError(
            "A hub's file has dates, so --hub needs periods that are dates, months, or ISO or MMWR "
            f"weeks. For numbered weeks, give {option('period_format', 'mmwr')} or isoweek."
        )
    return [last for _, last in spans]


def tasks(panel: Panel, target: str, unit: pd.Index, horizon: np.ndarray) -> dict[str, Any]:
    """The reference date ends the first period that has no count, which is the hub's horizon 0."""
    days = np.array([day.isoformat() for day in last_days(panel, horizon.max())], dtype=object)
    return {
        "reference_date": days[0],
        "target": target,
        "horizon": horizon - 1,
        "target_end_date": days[horizon - 1],
        "location": unit.astype(str),
    }


def doubts(posterior: Posterior) -> list[Note]:
    (reference, following), texts = last_days(posterior.model.panel, 2), []
    if (following - reference).days == 7 and reference.weekday() != _SATURDAY:
        texts.append(
            f"The reference date, {reference}, is a {reference:%A}, and the CDC's hubs end their "
            f"weeks on Saturdays. For those, give {option('period_format', 'mmwr')}."
        )
    released = posterior.estimate.info.get("released")
    if released is not None and released > reference.isoformat():
        texts.append(
            f"The reference date, {reference}, ends the first period without a count. The data "
            f"were released later, on {released}, so a hub's round for that date will be closed."
        )
    return of_kind(Kind.ASSUMPTION, texts)


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9_+]+-[A-Za-z0-9_+]+", name):
        raise InputError(
            f"--hub-name takes TEAM-MODEL, two words of letters, digits and _ with one hyphen "
            f"between them; not {name!r}."
        )
