"""A model's parts as the compiled kernels take them."""

from typing import NamedTuple

import numpy as np

from ..formulas.covariates import Cells
from ..kernels import layout
from ..kernels.regression import ABSENT, DISPERSION, PLACES
from ..kernels.simd import LANES
from ..kernels.wandering.integral import Settings
from .levels import Levels
from .parameters import Parameters, Segment


class Packed(NamedTuple):
    """The fields of `regression.Blocks` that follow from the parts."""

    steady: np.ndarray
    varying: np.ndarray
    edges: np.ndarray
    positions: np.ndarray
    members: np.ndarray
    group_places: np.ndarray
    log_alpha_at: int
    log_sigma_at: int
    wander: Settings | None


class _Column(NamedTuple):
    place: int
    position: int  # of its coefficient
    values: np.ndarray  # (unit, period)


def _columns(segment: Segment, place: int, cells: Cells) -> list[_Column]:
    """A lone number is the coefficient of a column of ones, and an offset has no coefficient."""
    if segment.design is None:
        return [_Column(place, segment.at.start, np.ones(cells.shape))]
    matrix, offset, *_ = cells[segment.part.name]
    found = [_Column(place, segment.at.start + k, matrix[..., k]) for k in range(matrix.shape[-1])]
    if segment.design.has_offset:
        found.append(_Column(place, ABSENT, offset))
    return found


def pack_members(positions: np.ndarray, factors: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Pack the groups' members for the kernels, from two arrays of (unit, period, term)."""
    pairs = np.stack([positions, factors], axis=-1)
    return layout.pack(pairs.reshape(*positions.shape[:2], 2 * positions.shape[2]), start)


def pack(
    parameters: Parameters, levels: Levels, cells: Cells, start: np.ndarray, rule: int
) -> Packed:
    """`start` is the period in which each unit's series begins. `rule` is `Model.node_rule`."""
    units, periods = cells.shape
    columns: list[_Column] = []
    lone: dict[str, int] = {}
    for name, segment in parameters.segments.items():
        place = segment.part.place
        if place is None or (place == DISPERSION and segment.design is None):
            lone[name] = segment.at.start
        else:
            columns += _columns(segment, place, cells)
    columns.sort(key=lambda column: column.place)
    first_cell = np.arange(units), start.clip(max=periods - 1)
    before_start = np.arange(periods) < start[:, None]
    steady: list[_Column] = []
    varying: list[_Column] = []
    for column in columns:
        unchanged = column.values == column.values[first_cell][:, None]
        (steady if (unchanged | before_start).all() else varying).append(column)
    steady_values = np.zeros((units, 1, len(steady)))
    varying_values = layout.aligned((layout.blocks_for(units), periods, len(varying), LANES), 0.0)
    for k, column in enumerate(steady):
        steady_values[:, 0, k] = column.values[first_cell]
    for k, column in enumerate(varying):
        varying_values[:, :, k] = layout.pack(column.values, start)
    edges = [
        [sum(column.place < place for column in kind) for kind in (steady, varying)]
        for place in range(max(PLACES, columns[-1].place + 1) + 1)
    ]
    return Packed(
        steady=layout.pack(steady_values, 0 * start)[:, 0],
        varying=varying_values,
        edges=np.array(edges, dtype=np.int64),
        positions=np.array([column.position for column in steady + varying], dtype=np.int64),
        members=pack_members(*levels.members(cells), start),
        group_places=np.array([term.part.place for term in levels.terms], dtype=np.int64),
        log_alpha_at=lone.get("dispersion", ABSENT),
        log_sigma_at=lone.get("sigma_unit", ABSENT),
        wander=Settings(lone["rho_unit"], rule) if "rho_unit" in lone else None,
    )
