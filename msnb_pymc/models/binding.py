"""Joining a specification to a table, and what can be said of the two before any fit."""

import copyreg
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import InputError, listing, option
from ..formulas import r_spellings
from ..formulas.design import Design
from ..formulas.formula import Formula, GroupTerm, parse_formula, parse_side
from ..formulas.groups import Group
from ..formulas.syntax import hide_names, parse, show_names
from ..formulas.term_inputs import Source
from ..frames import columns
from ..notes import Kind, Note, of_kind
from ..panel import retired, unit_names
from ..panel.building import arrange, build_panel, find_keys, tell_rows_apart
from ..panel.neighbours import Unnamed
from ..panel.panel import Panel, Roles
from ..panel.schema import Schema
from ..periods import timing
from . import group_checks
from .composition import parts_of
from .model import Model
from .parts import COUNT, Part
from .spec import Spec


def _over_units(spec: Spec, keys: Schema, term: GroupTerm) -> GroupTerm:
    if not term.is_spatial:
        return term
    if keys.unit in (None, columns.SERIES) or spec.neighbours is None:
        raise InputError("spatial() needs --unit and --neighbours (unit=, neighbours= in Python).")
    return term._replace(keys=(hide_names(f"`{keys.unit}`"),))


def _design(spec: Spec, part: Part, keys: Schema, names: list[str], strict: bool) -> Design:
    if callable(part.terms):
        terms, groups = part.terms(keys.formula)
    else:
        try:
            terms, groups = parse_side(str(part.terms), names, strict)
        except InputError as error:
            flag = "--spread takes a source, ~ and" if part.source else f"--{part.name} takes"
            flag = "--transitions takes unit, pooled or" if part.shares_terms else flag
            raise InputError(f"{flag} terms. {error}") from error
    if part.source is not None:
        r_spellings.check_spellings(part.source, names)
        parse(hide_names(part.source, names))  # so that it is one whole expression
    apart = [term for term in groups if not (part is COUNT and term.is_of(spec.unit))]
    source = part.source and hide_names(part.source, names)
    design = Design(terms, names, part.label, source, [_over_units(spec, keys, t) for t in apart])
    if design.offsets and not part.takes_offsets:
        raise InputError(f"An offset belongs in the count part, not in the {part.label}.")
    return design


def _check_enough(spec: Spec, panel: Panel) -> None:
    if spec.rule.remembers and panel.schema.unit is None:
        raise InputError(
            f"{spec.model} follows each unit through time, and a period comes more than once. Name "
            "the units' column with --unit (unit= in Python); or, if this is one series whose "
            f"periods start again each year, give both columns, as in --period year,{spec.period}."
        )
    if panel.observed.sum(axis=1).max() > 1:
        return
    if spec.rule.remembers:
        of_lags = " A count whose lag() is unknown is not modelled." if panel.given.any() else ""
        raise InputError(
            f"No unit is observed in more than one period, so {spec.model} has no switching "
            f"to learn from. Check --unit and --period, or use --model zinb-gamma.{of_lags}"
        )
    if spec.wander:
        raise InputError("No unit is observed in more than one period, so no level can wander.")
    if spec.random_intercept and spec.kind.dispersed:
        raise InputError(
            "With one count for each unit, a random intercept cannot be told from alpha. "
            "Leave it out, or use a Poisson model."
        )


def _lost_after_zero(model: Model, shared: bool) -> Iterator[str]:
    """Terms that need a positive last count, in a part that acts only after the zero state."""
    panel = model.panel
    last_count = Source(panel.schema.response, 1)
    for segment in model.parameters.segments.values():
        part, design = segment.part, segment.design
        if not part.acts_after_zero or part.shares_terms != shared or design is None:
            continue
        if last_count not in design.sources:
            continue
        rows = panel.frame[panel.used].assign(**{last_count.key: 0.0})
        lost = design.dependent(design.encode(rows[design.usable(rows)]).matrix)
        names = np.array(segment.names)[lost & design.reading(last_count)]
        if names.size:
            yield (
                f"{listing(names)} cannot be estimated: {part.name} acts only after the zero "
                "state, when the unit's last count is always 0."
            )


def _with_designs(spec: Spec, keys: Schema, names: list[str], strict: bool) -> Schema:
    is_one_steady_level = keys.unit == columns.SERIES and not spec.wander
    if spec.random_intercept and (keys.unit is None or is_one_steady_level):
        raise InputError("A random intercept needs the column that names the units: --unit.")
    with_terms = [part for part in parts_of(spec) if part.terms is not None]
    designs = {part.name: _design(spec, part, keys, names, strict) for part in with_terms}
    if isinstance(neighbours := spec.neighbours, Unnamed):
        raise InputError("Neighbours need the column that names the units: --unit (unit=).")
    return replace(
        keys,
        designs=designs,
        neighbours=neighbours,
        as_in_format_3=spec.as_in_format_3,
        retired=spec.retired,
    )


def _checked(spec: Spec, panel: Panel) -> Model:
    _check_enough(spec, panel)
    if spec.rule.has_zero_state and not panel.schema.count.names:
        raise InputError(
            "The formula is all offset, as a published SPF is, and such an SPF has no zero state. "
            f"Give {option('model', 'nb')}, not {spec.model}."
        )
    model = Model(spec, panel)
    group_checks.check_groups(model)
    for fault in _lost_after_zero(model, shared=False):
        raise InputError(f"{fault} Take it out of --p01. It can stay in --p10.")
    return model


def _implied_unit(spec: Spec, formula: Formula, frame: pd.DataFrame) -> str | None:
    """Return the g of the first (1|g) with one row a period; without periods, of the one group
    term.
    """
    plain = [term for term in formula.groups if len(term.keys) == 1 and not term.slope]
    named = (show_names(term.keys[0]) for term in plain if not term.is_of(spec.period))
    for name in named:
        rows = unit_names.with_column(frame, name)
        if spec.period is None:
            return name if len(formula.groups) == 1 and columns.match_name(name, rows) else None
        if tell_rows_apart(rows, [name, spec.period], spec.where):
            return name
    return None


def with_unit_effect(spec: Spec, formula: Formula, frame: pd.DataFrame) -> Spec:
    """(1|UNIT) in the formula is the random intercept, and can name the unit."""
    unit = spec.unit or _implied_unit(spec, formula, frame)
    if any(term.is_of(unit) for term in formula.groups):
        return replace(spec, unit=unit, random_intercept=True)
    return spec


def _check_unit_term(model: Model) -> None:
    """Check the unit's own group term as any other is checked."""
    panel = model.panel
    for term in panel.schema.formula.groups:
        if term.is_of(model.spec.unit) and not model.spec.wander:
            keys = (hide_names(f"`{panel.schema.unit}`"),)
            group = Group(term._replace(keys=keys), [], panel.frame.columns)
            group.learn(panel.frame[panel.used])
            group_checks.check_not_fixed(panel, COUNT.name, group)


def bind(spec: Spec, data: pd.DataFrame, known_periods: pd.Series | None = None) -> Model:
    """Check a user's table against `spec`, and lay it out.

    With `known_periods` it is a part of a table, whose units are spelled already.
    """
    frame = columns.tidy_frame(data)
    names = list(frame.columns)
    if spec.period_format is None:
        spec = replace(spec, period_format=timing.told_format(spec.period, frame, known_periods))
    formula = parse_formula(spec.formula, names)
    spec = with_unit_effect(spec, formula, frame)
    r_spellings.check_bar(hide_names(spec.formula, names), spec.unit, spec.period)
    r_spellings.check_spellings(spec.where or "", names)
    frame, respellings = unit_names.with_column(frame, spec.unit), list[str]()
    keys = find_keys(frame, formula, spec.unit, spec.period)
    if keys.unit is None and keys.period and tell_rows_apart(frame, [keys.period], spec.where):
        keys = replace(keys, unit=columns.SERIES)
    if known_periods is None:
        frame, _, respellings = unit_names.respelled(
            frame, keys.unit, keys.period, keys.response, spec.period_format, spec.where
        )
    if spec.neighbours is not None and keys.unit in frame:
        spec = replace(spec, neighbours=unit_names.of_neighbours(spec.neighbours, frame[keys.unit]))
    panel = build_panel(
        frame,
        _with_designs(spec, keys, names, strict=True),
        where=spec.where,
        period_format=spec.period_format,
        known_periods=known_periods,
    )
    if keys.unit in frame and keys.period is not None:
        gone = retired.marked_units(frame, panel.frame[keys.unit], panel.row_period)
        spec = replace(spec, retired=gone)
        panel = replace(panel, schema=replace(panel.schema, retired=gone))
    model = _checked(spec, replace(panel, notes=of_kind(Kind.DATA, respellings) + panel.notes))
    _check_unit_term(model)
    return model


def rebind(
    spec: Spec, rows: pd.DataFrame, known_periods: pd.Series | None, roles: Roles | None = None
) -> Model:
    """Bind the spec to a bound model's rows, which have passed `where`.

    Units and terms keep their meaning.
    """
    frame = columns.tidy_frame(rows)
    names = list(frame.columns)
    formula = parse_formula(spec.formula, names, strict=False)
    keys = find_keys(frame, formula, spec.unit, spec.period)
    panel = build_panel(
        frame,
        _with_designs(spec, keys, names, strict=False),
        period_format=spec.period_format,
        known_periods=known_periods,
        roles=roles,
    )
    return _checked(spec, panel)


def reworded(model: Model, spec: Spec) -> Model:
    """Return other terms on a bound model's rows and calendar, which need no second check."""
    schema, (rows, _) = model.panel.schema, model.panel.source()
    names = list(rows.columns)
    keys = replace(schema, formula=parse_formula(spec.formula, names, strict=False))
    return Model(spec, arrange(_with_designs(spec, keys, names, strict=False), rows, learn=True))


def rebind_with_valid_priors(
    spec: Spec, rows: pd.DataFrame, known_periods: pd.Series | None, roles: Roles
) -> Model:
    """Bind a spec that has lost some terms, and may still have their priors."""
    smaller = rebind(replace(spec, priors={}), rows, known_periods, roles)
    priors = {name: prior for name, prior in spec.priors.items() if name in smaller.priors.names}
    return Model(replace(spec, priors=priors), smaller.panel)


# Between processes a model travels as its rows; the designs are rebuilt on arrival.
copyreg.pickle(
    Model, lambda model: (rebind, (model.spec, *model.panel.source(), model.panel.roles))
)


def notes_before_fitting(model: Model) -> list[Note]:
    schema = model.panel.schema
    as_numbers = [
        f"The id {schema.unit} is fitted as a number in the {design.label}. For an effect of each "
        f"unit, write (1|{columns.as_term(name)}) or C({columns.as_term(name)})."
        for design in schema.designs.values()
        for name in design.names
        if name == schema.unit
    ]
    if group := r_spellings.bare_group(hide_names(model.spec.formula)):
        as_numbers.append(r_spellings.about_a_bare_group(group))
    uninformed = [
        f"{fault} predict, effects and the units' p01 lean on it all the same. Give each "
        "transition its own terms with --p01 and --p10."
        for fault in _lost_after_zero(model, shared=True)
    ]
    uninformed += group_checks.doubts(model)
    if not schema.count.names and (model.latent or schema.count.groups):
        uninformed.append(
            "With random effects, the published SPF is taken as that of the median site, so the "
            "mean that predict gives is higher. To use the SPF as it is given, choose --model nb."
        )
    if model.rule.has_zero_state and not (model.panel.counts == 0).any():
        uninformed.append(
            "There are no zeros in these counts, so nothing informs the zero state. "
            "A model without one (--model nb) suits them."
        )
    notes = model.panel.notes + of_kind(Kind.DATA, as_numbers)
    return list(dict.fromkeys(notes + of_kind(Kind.UNINFORMED, uninformed)))
