"""What is wrong or doubtful about a model's group terms, before any fit."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .. import limits
from ..errors import InputError, listing, plural
from ..formulas.groups import Group
from ..panel.panel import Panel
from .levels import Term
from .model import Model

_FEW_LEVELS = 5


def _lies_in(matrix: np.ndarray, codes: np.ndarray, factors: np.ndarray) -> np.ndarray | None:
    """If the columns of `matrix` can mimic any effects of these levels, those that do."""
    if codes.max() >= matrix.shape[1]:
        return None
    mixture = np.random.default_rng(0).normal(size=codes.max() + 1)[codes] * factors
    weights = np.linalg.lstsq(matrix, mixture, rcond=None)[0]
    exact = np.abs(matrix @ weights - mixture).max() < 1e-8 * np.abs(mixture).max()
    return np.abs(weights) > 1e-8 * np.abs(weights).max() if exact else None


def check_not_fixed(panel: Panel, part: str, group: Group) -> None:
    rows, design = panel.frame[panel.used], panel.schema.designs[part]
    matrix = panel.cells[part].matrix[panel.row_unit[panel.used], panel.row_period[panel.used]]
    if (same := _lies_in(matrix, group.codes(rows), group.factors(rows))) is not None:
        names = [name for name in np.array(design.names)[same] if name != "Intercept"]
        raise InputError(
            f"{group.term} repeats a fixed term of the {design.label} ({listing(names, 3)}), which "
            "gives each level an effect already. Take one of them out."
        )


def _are_alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Say whether two codes split the rows in the same way."""
    pairs = len(np.unique(one * (other.max() + 1) + other))
    return pairs == len(np.unique(one)) == len(np.unique(other))


def _check_distinct(model: Model) -> None:
    panel = model.panel
    positions, factors = (grid[panel.observed] for grid in model.levels.members(panel.cells))
    terms = enumerate(model.levels.terms)
    plain = {k: term for k, term in terms if not term.group.term.is_spatial}
    for (i, one), (j, other) in combinations(plain.items(), 2):
        alike = one.part == other.part and _are_alike(positions[:, i], positions[:, j])
        scaled = factors[:, [i, j]] / [one.group.scale, other.group.scale]
        if alike and np.linalg.matrix_rank(scaled) < 2:
            raise InputError(
                f"{one.group.term} and {other.group.term} give the same effects to the same groups "
                "of rows, so they cannot be told apart. Take one out."
            )
    for k, term in plain.items():
        if term.group.slope or term.part.name != "count":
            continue
        unit = np.nonzero(panel.observed)[0]
        is_steady = model.spec.random_intercept and not model.spec.wander
        if is_steady and _are_alike(positions[:, k], unit):
            raise InputError(
                f"{term.group.term} has one level for each unit, as the random intercept has. "
                "Take it out."
            )
        if model.spec.kind.dispersed and term.group.fitted == len(unit):
            raise InputError(
                f"{term.group.term} has a level for each row, so it cannot be told from alpha. "
                "Take it out, or use a Poisson model."
            )


def check_groups(model: Model) -> None:
    if not model.levels.size:
        return
    advice = "Only the unit's own intercept, (1|UNIT) with --unit, has no such limit."
    limits.check("levels of groups", model.levels.size, limits.GROUP_LEVELS, advice)
    for term in model.levels.terms:
        check_not_fixed(model.panel, term.part.name, term.group)
    _check_distinct(model)


def _few_levels(name: str, levels: int) -> str:
    return (
        f"{name} has only {plural(levels, 'level')}, too few to say how much levels vary. Its sd "
        "rests on the prior, or under maximum likelihood is often 0. A fixed term may serve better."
    )


def doubts(model: Model) -> Iterator[str]:
    terms: list[Term] = model.levels.terms
    for term in terms:
        if term.group.fitted < _FEW_LEVELS:
            yield _few_levels(f"{term.part.prefix}{term.group.term}", term.group.fitted)
    schema, units = model.panel.schema, len(model.panel.units)
    for written in schema.formula.groups:
        if written.is_of(schema.unit) and units < _FEW_LEVELS:
            yield _few_levels(str(written), units)
