"""The CMF of a study: what would have been, the placebos, and the treated counts against both."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...inference.streams import Stream
from ...models.priors import CUSTOM, as_prior
from .baseline import Baseline
from .cmf import Effect, Scale
from .counterfactual import Expected, estimation_factor, expect
from .placebos import Placebos, can_stand_in, run_placebos
from .shapes import Location, find_layout
from .study import PRIOR, Study


class Answer(NamedTuple):
    effect: Effect
    expected: Expected
    scale: Scale
    placebos: Placebos
    unlocated: str | None  # as `Layout.unknown`


def effect_of(study: Study, expected: Expected, scale: Scale) -> Effect:
    count = study.model.panel.counts[study.after].sum()
    return scale.effect(count, expected.intensity.sum(axis=1, dtype=np.float64))


def find_answer(study: Study, baseline: Baseline, data: pd.DataFrame, location: Location) -> Answer:
    rng = baseline.posterior.rng(Stream.PLACEBOS)
    pieces, unlocated = find_layout(study, data, location, can_stand_in(study), rng)
    placebos, expected = run_placebos(study, baseline, pieces, rng), expect(study, baseline)
    prior = study.model.priors.given.get(study.column)
    prior = as_prior(PRIOR) if prior is None or prior.family == CUSTOM else prior
    factor = estimation_factor(study, baseline, expected) if placebos.shared_sd else 1.0
    scale = Scale(prior.frozen(), placebos.added_sd(factor), int(rng.integers(2**62)))
    return Answer(effect_of(study, expected, scale), expected, scale, placebos, unlocated)
