"""A before-after study: its model with a term for the treatment, and its cells' roles."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...formulas import expression
from ...formulas.factors import Factor
from ...formulas.formula import parse_formula
from ...formulas.syntax import hide_names
from ...formulas.term_inputs import Source
from ...frames import columns
from ...models.binding import bind, rebind
from ...models.model import Model
from ...models.priors import CUSTOM
from ...models.spec import Spec
from ...notes import Kind, Note
from ...panel import unit_names
from ...panel.building import UNUSED_NEIGHBOURS
from ...panel.panel import Panel
from .treatment import read_treatment

_ENOUGH_TO_WANDER = 3  # periods: they tell a level that fades from one that lasts, and from alpha
PRIOR = "Normal(0, 1.5)"  # of the log CMF: 95% between 0.05 and 19
_NO_UNTREATED = (
    "There are no untreated sites. Without them the effect cannot be told from chance highs and "
    "general trends: add similar sites, with {} 0 in every period."
)


class Study(NamedTuple):
    """Arrays are (site, period), and false wherever a count is not modelled."""

    model: Model
    column: str  # that is 1 in treated rows
    before: np.ndarray  # of a treated site, up to its first treated period
    after: np.ndarray  # treated
    describing: list[str]  # that column, and any others that describe the treatment
    notes: list[Note]
    may_be_steady: bool  # though the model's levels wander, since nobody asked for that

    @property
    def sites(self) -> np.ndarray:
        """The positions of the treated ones."""
        return np.flatnonzero(self.after.any(axis=1))

    @property
    def untreated(self) -> np.ndarray:
        """Return the cells of sites not yet treated. What follows a treatment may still feel it."""
        return self.before | (self.model.panel.observed & ~self.after.any(axis=1, keepdims=True))

    def rows_of(self, cells: np.ndarray) -> np.ndarray:
        """Which rows of the panel's frame are among these cells."""
        panel = self.model.panel
        rows = np.zeros(len(panel.frame), dtype=bool)
        rows[panel.used] = panel.at_rows(cells)
        return rows

    def unexplained(self, candidates: np.ndarray) -> np.ndarray:
        """Which columns of a (row, column) array the count part and the earlier ones lack."""
        panel, found = self.model.panel, []
        basis = np.linalg.qr(panel.at_rows(np.moveaxis(panel.cells["count"].matrix, -1, 0)).T)[0]
        for number, column in enumerate(candidates[panel.used].T):
            rest = column - basis @ (column @ basis)
            if (size := np.linalg.norm(rest)) > 1e-6 * np.linalg.norm(column):
                basis = np.column_stack([basis, rest / size])
                found.append(number)
        return np.array(found, dtype=int)


def with_terms(formula: str, columns: Iterable[str], names: list[str]) -> str:
    """Return the formula with the columns in `names` added to its count part."""
    parsed = parse_formula(formula, columns)
    terms = ((hide_names(f"`{name}`") if not name.isidentifier() else name,) for name in names)
    return str(replace(parsed, count=tuple(dict.fromkeys([*parsed.count, *terms]))))


def _check_sites(spec: Spec, data: pd.DataFrame, column: str) -> None:
    """Before any design is built, which would only find the treatment collinear with the years.

    An empty cell leaves its period out, as for the works. It must not stand for untreated.
    """
    rows = data if spec.where is None else data[expression.select_rows(data, spec.where)]
    ever = (
        rows[column].groupby(columns.plain(rows, columns.find(str(spec.unit), rows.columns))).max()
    )
    if (blank := ever.isna()).any():
        raise InputError(
            f"Column {column!r} is empty in every row of {plural(int(blank.sum()), 'site')} "
            f"({listing(ever.index[blank], 3)}). Write 0 where a site is untreated."
        )
    if ever.all():
        raise InputError(_NO_UNTREATED.format(column))


def _describing(panel: Panel, flags: pd.Series) -> list[str]:
    """Return other columns of the model that vary only in treated rows.

    What an offset reads is exposure, such as a shorter period after the works, and no treatment.
    """
    schema, rows = panel.schema, panel.frame[panel.used]
    offsets = [factor for design in schema.designs.values() for factor in design.offsets]
    exposure = [name for one in offsets for source in one.inner.sources for name in source.columns]
    keys = (schema.unit, schema.period, schema.response, flags.name, *exposure)
    untreated = rows[flags.reindex(rows.index) == 0]
    others = [name for name in schema.columns if name not in keys]
    return [name for name in others if untreated[name].nunique() == 1 < rows[name].nunique()]


def _bound(spec: Spec, data: pd.DataFrame, column: str) -> Model:
    """Bind the model with a term for the treatment, unless the count part reads it already."""
    names = list(data.columns)
    formula = parse_formula(spec.formula, names)
    terms = [*formula.count, *(group.slope + group.keys for group in formula.groups)]
    sources = (one for term in terms for text in term for one in Factor(text, names).inner.sources)
    if Source(column) in sources:
        return bind(spec, data)
    try:
        return bind(replace(spec, formula=with_terms(spec.formula, names, [column])), data)
    except InputError as error:
        priors = {name: prior for name, prior in spec.priors.items() if name != column}
        if not _describing(bind(replace(spec, priors=priors), data).panel, data[column]):
            raise
        raise InputError(
            f"{error} With columns that describe the treatment, {column} stands for its first "
            "kind. Give each other kind a column that is 1 in its treated rows."
        ) from error


def _with_prior(model: Model, column: str) -> Model:
    """The default is for one sd of a column, and so says absurd things of a rare 0/1 one."""
    if column not in model.priors.names or column in model.spec.priors:
        return model
    return Model(replace(model.spec, priors={**model.spec.priors, column: PRIOR}), model.panel)


def _cells(panel: Panel, column: str) -> tuple[np.ndarray, np.ndarray]:
    after = np.zeros(panel.counts.shape, dtype=bool)
    flags = panel.frame[column].to_numpy()[panel.used] == 1
    after[panel.row_unit[panel.used], panel.row_period[panel.used]] = flags
    begun = np.logical_or.accumulate(after, axis=1)
    return panel.observed & ~begun & begun[:, -1:], after


def _check(model: Model, column: str, before: np.ndarray, after: np.ndarray) -> None:
    schema = model.panel.schema
    if schema.feedback:
        raise InputError(
            f"{schema.feedback[0].key} would carry part of the treatment's effect, and undo the "
            "allowance for chance highs. Take past counts out: each site has a level of its own."
        )
    if any(column in source.columns and source != Source(column) for source in schema.sources):
        raise InputError(f"evaluate needs {column} itself, not its past or its neighbours' values.")
    if after.any(axis=1).all():
        raise InputError(_NO_UNTREATED.format(column))
    if not before.any():
        raise InputError(
            f"No treated site has an earlier period. {column} must be 0 in a treated site's rows "
            "before its treatment, and 1 only after it. A condition needs the period too, as in "
            '"route == 2 and year > 2018".'
        )


def _settled(model: Model, may_wander: bool) -> Model:
    """Let the levels wander if they may and the data can tell, and check any neighbours."""
    panel, spec = model.panel, model.spec
    if may_wander and np.median(panel.observed.sum(axis=1)) >= _ENOUGH_TO_WANDER:
        spec = replace(spec, wander=True)
    if panel.schema.neighbours is not None:
        panel.schema.neighbours.check_matched(panel.units)
    notes = [note for note in panel.notes if note != UNUSED_NEIGHBOURS]
    return Model(spec, replace(panel, notes=notes))


def set_up(
    spec: Spec, data: pd.DataFrame, treated: str | None, built: str | None, may_wander: bool
) -> Study:
    if spec.unit is None or spec.period is None:
        raise InputError("evaluate follows sites through time, so it needs --unit and --period.")
    data = unit_names.with_column(data, spec.unit)
    flags, notes = read_treatment(data, spec, treated, built)
    column = str(flags.name)
    data = data.loc[flags.index].assign(**{column: flags})
    _check_sites(spec, data, column)
    spec = replace(spec, random_intercept=True, wander=spec.wander or "rho_unit" in spec.priors)
    model = _bound(spec, data, column)
    described = _describing(model.panel, data[column])
    model = _settled(_with_prior(model, column), may_wander)
    panel = model.panel
    # A treatment with no count after it is no category to merge: `evaluate` has its own words.
    notes += [note for note in panel.notes if note.term != column]
    if column in spec.priors and model.priors.given[column].family == CUSTOM:
        text = (
            f"The CMF cannot use a custom prior for {column}, and has the default, {PRIOR}. Give "
            'the prior as text, such as "StudentT(3, 0, 0.5)".'
        )
        notes.append(Note(Kind.ASSUMPTION, text))
    if described:
        text = (
            f"{listing(described)} varies only in treated rows, and is taken as part of the "
            "treatment. The CMF is that of all its kinds together. If it is exposure, such as the "
            "length of a period, the CMF is wrong: put it in offset(log(...))."
        )
        notes.append(Note(Kind.ASSUMPTION, text))
    before, after = _cells(panel, column)
    _check(model, column, before, after)
    if (lacking := after.any(axis=1) & ~before.any(axis=1)).any():
        text = (
            f"{plural(int(lacking.sum()), 'treated site')} with no earlier period cannot be "
            f"judged, and went unused: {listing(panel.units[lacking])}."
        )
        rows, known = panel.source()
        model = rebind(model.spec, rows[~np.isin(panel.row_unit, np.flatnonzero(lacking))], known)
        model = _settled(model, may_wander=False)
        notes, (before, after) = [*notes, Note(Kind.DATA, text)], _cells(model.panel, column)
    later = model.panel.observed & ~before & ~after & after.any(axis=1, keepdims=True)
    if later.any():
        text = (
            f"{plural(int(later.any(axis=1).sum()), 'treated site')} became untreated again, and "
            f"those {plural(int(later.sum()), 'row')} went unused. If the treatment stayed, mark "
            "it in every later row, or give its period as --built."
        )
        notes = [*notes, Note(Kind.DATA, text)]
    return Study(model, column, before, after, [column, *described], notes, not spec.wander)
