"""A before-after study: the joint model, and which of its cells are before and after."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing, plural
from ...formulas import expression
from ...formulas.formula import Formula, parse_formula
from ...formulas.syntax import hide_names
from ...formulas.term_inputs import Source
from ...frames import columns
from ...inference.fitting import estimate_posterior
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...models.binding import bind, rebind
from ...models.model import Model
from ...models.spec import Spec
from ...notes import Kind, Note
from ...panel import unit_names
from ...panel.panel import Panel

_PRIOR = "Normal(0, 1.5)"  # of the log CMF: 95% between 0.05 and 19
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
    untreated: dict[str, Any]  # that column, and any that describe the treatment, without it
    notes: list[Note]

    @property
    def sites(self) -> np.ndarray:
        """The positions of the treated ones."""
        return np.flatnonzero(self.after.any(axis=1))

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

    def with_columns(self, spec: Spec, more: dict[str, np.ndarray]) -> Posterior | None:
        """The mode of `spec` with these further columns in its count part, by row of the frame.

        None if they are all but collinear with the user's own terms.
        """
        rows, known = self.model.panel.source()
        formula = _with_terms(self.model.panel.schema.formula, list(more))
        try:
            model = rebind(replace(spec, formula=formula, priors={}), rows.assign(**more), known)
        except InputError:
            return None
        return estimate_posterior(model, Settings("map", seed=0))

    def without_treatment(self) -> Formula:
        """The formula without any term that reads the treatment, and without group terms."""
        schema, treated = self.model.panel.schema, set(map(Source, self.untreated))
        kept = tuple(
            term
            for term in schema.formula.count
            if all(treated.isdisjoint(schema.count.factors[text].inner.sources) for text in term)
        )
        return replace(schema.formula, count=kept or ((),), zero=None, groups=())


def _with_terms(formula: Formula, names: list[str]) -> str:
    """With these columns added to the count part."""
    terms = ((hide_names(f"`{name}`") if not name.isidentifier() else name,) for name in names)
    return str(replace(formula, count=tuple(dict.fromkeys([*formula.count, *terms]))))


def _flags(data: pd.DataFrame, name: str) -> pd.Series:
    column = columns.plain(data, name)
    values = pd.to_numeric(column.astype(object), errors="coerce")
    if (bad := (column.notna() & ~values.isin((0, 1))).to_numpy()).any():
        raise InputError(
            f"Column {name!r} must be 1 in treated rows and 0 in all others, and is not in "
            f"{columns.rows_text(column.index, bad, column)}."
        )
    if values.nunique() < 2:
        raise InputError(
            f"Column {name!r} must be 1 in a site's rows after its treatment, and 0 before it and "
            "at untreated sites. It has only one of the two."
        )
    return values.astype(float)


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


def _describing(panel: Panel, flags: pd.Series) -> dict[str, Any]:
    """Other columns of the model that vary only in treated rows, each with its untreated value.

    What an offset reads is exposure, such as a shorter period after the works, and no treatment.
    """
    schema, rows = panel.schema, panel.frame[panel.used]
    offsets = [factor for design in schema.designs.values() for factor in design.offsets]
    exposure = [name for one in offsets for source in one.inner.sources for name in source.columns]
    keys = (schema.unit, schema.period, schema.response, flags.name, *exposure)
    untreated = rows[flags.reindex(rows.index) == 0]
    values = {name: untreated[name].unique() for name in schema.columns if name not in keys}
    return {
        name: found[0]
        for name, found in values.items()
        if len(found) == 1 and rows[name].nunique() > 1
    }


def _with_treatment(spec: Spec, data: pd.DataFrame, column: str, described: bool) -> Model:
    formula = _with_terms(parse_formula(spec.formula, data.columns), [column])
    try:
        return bind(replace(spec, formula=formula), data)
    except InputError as error:
        if not described:
            raise
        raise InputError(
            f"{error} With columns that describe the treatment, {column} stands for its first "
            "kind. Give each other kind a column that is 1 in its treated rows."
        ) from error


def _with_prior(model: Model, column: str) -> Model:
    """The default is for one sd of a column, and so says absurd things of a rare 0/1 one."""
    if column not in model.priors.names or column in model.spec.priors:
        return model
    return Model(replace(model.spec, priors={**model.spec.priors, column: _PRIOR}), model.panel)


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
            "before its treatment, and 1 only after it."
        )


def set_up(spec: Spec, data: pd.DataFrame, treated: str) -> Study:
    if spec.unit is None or spec.period is None:
        raise InputError("evaluate follows sites through time, so it needs --unit and --period.")
    data = unit_names.with_column(data, spec.unit)
    column = columns.find(treated, data.columns)
    data = data.assign(**{column: _flags(data, column)})
    _check_sites(spec, data, column)
    spec = replace(spec, random_intercept=True)
    model = bind(spec, data)
    described = _describing(model.panel, data[column])
    if Source(column) not in model.panel.schema.count.sources:
        model = _with_treatment(spec, data, column, bool(described))
    model = _with_prior(model, column)
    panel = model.panel
    # A treatment with no count after it is no category to merge: `evaluate` has its own words.
    notes = [note for note in panel.notes if note.term != column]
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
        notes, (before, after) = [*notes, Note(Kind.DATA, text)], _cells(model.panel, column)
    return Study(model, column, before, after, {column: 0.0, **described}, notes)
