"""From a user's table to the arrays that alarms are judged on."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...errors import InputError, listing
from ...formulas import expression
from ...models.binding import bind
from ...models.spec import make_spec
from ...notes import Kind, Note, of_kind
from ...panel import unit_names
from ...panel.panel import Panel
from ...versions.completeness import complete
from ...versions.latest import ONE_RELEASE
from ...versions.releases import Versions, read_versions
from ...versions.triangle import triangle_of
from .judging import Counts

_LEAST_SHARE = 1e-3


class Surveyed(NamedTuple):
    panel: Panel
    counts: Counts
    weights: sparse.csr_array | None  # of the neighbours
    notes: list[Note]


def _check_terms(panel: Panel) -> None:
    schema = panel.schema
    if schema.unit is None or schema.period is None:
        raise InputError("Alarms follow units through time: give --period, and any --unit.")
    if schema.feedback:
        raise InputError(
            "Alarms cannot have terms of past counts, which would learn an outbreak as it grows. "
            "Each unit's recent level is allowed for already, so leave them out."
        )
    if schema.groups:
        raise InputError("Each unit has its own level already, so leave out the terms with |.")
    if curved := [one.name for one in schema.factors if one.function in ("bs", "poly")]:
        raise InputError(
            f"The shape of {listing(curved)} is learned from all periods, so later ones would "
            "change earlier alarms. Write powers, as in I(x**2), or leave it out: there is a "
            "trend already."
        )


def _reported_shares(versions: Versions, panel: Panel) -> np.ndarray | None:
    """Return (3, unit, period): the share that should be in by now, and its two kinds of doubt."""
    if not (triangle := triangle_of(versions)).shows_delays:
        return None
    found, end = complete(triangle), int(versions.ends[-1])
    names = versions.units.astype(str)
    unit = names.get_indexer(
        pd.Series(panel.units.astype(str)).replace(
            unit_names.matches(panel.units.astype(str), names)
        )
    )
    periods = versions.calendar.labels(end - found.share.shape[1], end).astype(str)
    period = panel.periods.astype(str).get_indexer(periods)
    grids = np.zeros((3, *panel.counts.shape))
    grids[0] = 1
    for grid, values in zip(grids, (found.share, found.own_doubt, found.shared_doubt), strict=True):
        grid[:, period[period >= 0]] = values[unit][:, period >= 0]
    return grids


def survey(data: pd.DataFrame, options: Mapping[str, Any], ignore: str | None) -> Surveyed:
    own = {name: value for name, value in options.items() if name not in ("as_of", "neighbours")}
    versions = None if options.get("as_of") is None else read_versions(data, options["as_of"], own)
    if versions is not None:
        data = versions.frame.iloc[versions.one_a_cell("last")]
    panel = bind(make_spec(own | {"model": "poisson"}), data).panel
    design = panel.schema.count
    _check_terms(panel)
    notes = [note for note in panel.notes if note.kind is Kind.DATA]

    teaches = np.ones(panel.counts.shape, dtype=bool)
    if ignore is not None:
        rows = unit_names.with_column(data, options.get("unit")).loc[panel.frame.index[panel.used]]
        is_ignored = expression.satisfying(rows, ignore, "--ignore")
        teaches[panel.row_unit[panel.used], panel.row_period[panel.used]] = ~is_ignored
        if not is_ignored.any():
            notes.append(
                Note(Kind.DATA, f"No row satisfies --ignore {ignore!r}, so none was kept out.")
            )

    share, own_doubt, shared_doubt = np.ones(teaches.shape), *np.zeros((2, *teaches.shape))
    if versions is not None and (found := _reported_shares(versions, panel)) is not None:
        share, own_doubt, shared_doubt = found
    elif versions is not None:
        notes.append(Note(Kind.DATA, f"{ONE_RELEASE} They were judged as if they were complete."))
    cells = panel.cells["count"]
    counts = Counts(
        counts=np.where(
            panel.observed & (share > _LEAST_SHARE) | (panel.counts > 0), panel.counts, np.nan
        ),
        teaches=teaches,
        terms=(cells.matrix * design.scale + design.centre)[..., int(design.has_intercept) :],
        offset=cells.offset + np.log(share.clip(_LEAST_SHARE)),
        own_doubt=own_doubt,
        shared_doubt=shared_doubt,
    )
    weights = None
    if options.get("neighbours") is not None:
        neighbours = unit_names.of_neighbours(
            options["neighbours"], pd.Series(panel.units, name=panel.unit_name)
        )
        neighbours.check_matched(panel.units)
        notes += of_kind(Kind.DATA, neighbours.findings(panel.units, sums=False))
        weights = neighbours.among(panel.units)
    return Surveyed(panel, counts, weights, notes)
