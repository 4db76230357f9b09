"""A model of the covariates alone: plain NB, without anything that reads past counts."""

from dataclasses import replace

import numpy as np

from ..formulas.formula import Term
from ..panel.panel import Roles
from .binding import rebind
from .model import Model
from .spec import Spec


def _of_covariates(model: Model) -> Spec:
    """Plain NB without the terms, and the other parts, that read anyone's past counts."""
    schema, spec = model.panel.schema, model.spec.plain(dispersed=True).without_effects()
    past, fed = set(schema.feedback), schema.fed_parts

    def reads_past(term: Term) -> bool:
        return any(past.intersection(schema.count.factors[text].inner.sources) for text in term)

    kept = tuple(term for term in schema.formula.count if not reads_past(term))
    kept = kept if kept == schema.formula.count else tuple(dict.fromkeys([(), *kept]))
    return replace(
        spec,
        formula=str(replace(schema.formula, count=kept, zero=None, groups=())),
        spread=tuple(text for n, text in enumerate(spec.spread, 1) if f"spread{n}" not in fed),
        terms={name: text for name, text in spec.terms.items() if name not in fed},
    )


def without_past(model: Model) -> Model:
    """Bind it to all the counts that it can use, which are more if `model` waited for a lag."""
    panel, spec = model.panel, _of_covariates(model)
    nb = rebind(spec, *panel.source(), panel.roles)
    designs = nb.panel.schema.designs.values()
    freed = panel.given & np.all([design.usable(nb.panel.frame) for design in designs], axis=0)
    if not freed.any():
        return nb
    return rebind(spec, *panel.source(), Roles(panel.used | freed, panel.given & ~freed))
