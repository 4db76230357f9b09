"""The model of what happens without treatment, learned from untreated cells alone."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...formulas.factors import Factor
from ...formulas.formula import Side, parse_side, split_spread
from ...formulas.syntax import hide_names
from ...inference import budget
from ...inference.fitting import estimate_posterior
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...inference.streams import Stream
from ...models.binding import rebind_with_valid_priors
from ...models.model import Model
from ...models.spec import Spec, with_family
from ...panel.building import arrange
from ...panel.panel import Panel, Roles
from .study import Study, with_terms


class Baseline(NamedTuple):
    posterior: Posterior  # of the untreated cells
    model: Model  # the same, on the study's whole panel

    def theta(self, size: int) -> np.ndarray:
        """Draws with all their uncertainty, and with any level that only treated rows have."""
        draws = self.posterior.plausible(size)[-size:]
        return self.model.levels.widened(draws, self.posterior.rng(Stream.NEW_UNITS))

    def central(self, size: int) -> np.ndarray:
        """Return the estimate so many times, with draws only of the levels that it lacks."""
        repeated = self.posterior.central[None].repeat(size, axis=0)
        return self.model.levels.widened(repeated, self.posterior.rng(Stream.NEW_UNITS))


def without_treatment(study: Study) -> Spec:
    """Return the specification with no term, in any part, that reads the treatment."""
    spec, schema = study.model.spec, study.model.panel.schema
    names, formula = schema.columns, schema.formula

    def is_free(*factors: str) -> bool:
        sources = (source for text in factors for source in Factor(text, names).inner.sources)
        return all(set(study.describing).isdisjoint(source.columns) for source in sources)

    def freed(side: Side) -> Side:
        terms = tuple(term for term in side.terms if is_free(*term))
        groups = tuple(term for term in side.groups if is_free(*term.slope, *term.keys))
        return Side(terms if terms == side.terms else tuple(dict.fromkeys([(), *terms])), groups)

    def of_text(text: str) -> str:
        return text if text in ("unit", "pooled") else str(freed(parse_side(text, names)))

    count, zero = freed(Side(formula.count, formula.groups)), Side(())
    if "zero" in schema.designs and formula.zero is not None:
        zero = freed(Side(formula.zero, formula.zero_groups))
    formula = replace(
        formula,
        count=count.terms,
        groups=count.groups,
        zero=zero.terms or None,
        zero_groups=zero.groups,
    )
    spread = [one for one in map(split_spread, spec.spread) if is_free(hide_names(one[0], names))]
    return replace(
        spec,
        formula=str(formula),
        transitions=of_text(spec.transitions),
        terms={name: of_text(text) for name, text in spec.terms.items()},
        spread=tuple(f"{source} ~ {of_text(terms)}" for source, terms in spread),
    )


class _Bound(NamedTuple):
    """A model on the untreated cells, and the study's whole panel under the same designs."""

    model: Model
    whole: Panel

    @classmethod
    def of(cls, study: Study, spec: Spec, more: dict[str, np.ndarray]) -> "_Bound":
        panel = study.model.panel
        (rows, known), untreated = panel.source(), study.rows_of(study.untreated)
        rows, roles = rows.assign(**more), Roles(untreated, panel.given)
        spec = replace(spec, formula=with_terms(spec.formula, rows.columns, list(more)))
        model = rebind_with_valid_priors(spec, rows, known, roles)
        schema = model.panel.schema.admitting(rows[panel.used])
        return cls(model, arrange(schema, rows, roles=panel.roles))

    def fitted(self, settings: Settings, **changes: Any) -> Baseline:
        """`changes` to the model's specification must leave its designs as they are."""
        model = Model(replace(self.model.spec, **changes), self.model.panel)
        posterior = estimate_posterior(model, settings)
        return Baseline(posterior, posterior.model.on(self.whole))


def untreated_model(study: Study) -> Model:
    """Bind the study's model, without its treatment, to the untreated cells."""
    return _Bound.of(study, without_treatment(study), {}).model


def _wandering_if_it_pays(bound: _Bound, settings: Settings) -> Baseline:
    """Choose between steady and wandering levels, by AIC at the two modes.

    Steady levels lie at the edge of the wandering model, so that would always find some fading in
    them, and take part of the treatment's effect for it.
    """
    at_mode, own = replace(settings, method="map"), bound.model.spec.priors
    priors = own if bound.model.priors.table() is not None else {}
    steady, moving = (bound.fitted(at_mode, wander=one, priors=priors) for one in (False, True))
    values = [one.posterior.estimate.info["log_likelihood"] for one in (steady, moving)]
    pays = bool(values[1] - values[0] > 1)
    if settings == at_mode and priors is own:
        return moving if pays else steady
    return bound.fitted(settings, wander=pays)


def fit_baseline(study: Study, settings: Settings) -> Baseline:
    """On a large panel the shared parameters are so well known that their mode will do."""
    model = study.model
    if settings.method == "mcmc" and budget.is_normal_enough(model):
        settings = replace(settings, method="map")
    spec = without_treatment(study)
    if study.untreated.sum(axis=1).max() == 1:  # then alpha is the level's
        terms = {name: text for name, text in spec.terms.items() if name != "dispersion"}
        spec = replace(spec, model=with_family(spec.model, "poisson"), terms=terms)
    try:
        bound = _Bound.of(study, spec, {})
        if spec.wander and study.may_be_steady:
            return _wandering_if_it_pays(bound, settings)
        return bound.fitted(settings)
    except InputError as error:
        raise InputError(
            f"The untreated rows cannot say what the treated ones would have had. {error}"
        ) from error


def with_columns(study: Study, spec: Spec, more: dict[str, np.ndarray]) -> Baseline | None:
    """Return the mode of `spec` with these further columns in its count part, by row of the frame.

    None if they are all but collinear with the user's own terms.
    """
    try:
        return _Bound.of(study, replace(spec, priors={}), more).fitted(Settings("map", seed=0))
    except InputError:
        return None
