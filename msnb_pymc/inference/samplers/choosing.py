"""The choice of sampler. Both are exact, so it changes the time taken and no more."""

import time
from dataclasses import replace

import numpy as np

from ...kernels import density
from ...models.model import Model
from ...process import one_blas_thread
from .. import budget
from ..estimate import Estimate
from ..optimisers import objectives
from ..optimisers.modes import find_frame
from ..settings import Settings
from . import independence


def _why_only_nuts(model: Model, settings: Settings, target: density.Target) -> str | None:
    if settings.sampler == "nuts" or settings.target_accept is not None:
        return "it was asked for"
    if model.samples_transitions:
        return "each unit's p01 and p10 are sampled"
    if settings.sampler == "auto" and not budget.is_worth_a_proposal(target.data):
        return "it is quick on a panel this small"
    return None


def _recorded(
    estimate: Estimate, settings: Settings, why_nuts: str | None, began: float
) -> Estimate:
    record = {
        "sampler": "nuts" if why_nuts else "independence",
        "sampler_asked": settings.sampler,
        "sampler_reason": why_nuts or "its proposal is close to the posterior",
        "seconds": time.perf_counter() - began,
    }
    return replace(estimate, info=estimate.info | record)


def sample(model: Model, settings: Settings) -> Estimate:
    """The time recorded covers the search for the mode, warm-up, and any second run."""
    if (priors := model.priors.table()) is None:
        from . import nuts

        graph = nuts.compile_graph(model)
        with one_blas_thread():
            began = time.perf_counter()
            estimate = nuts.sample_graph(model, graph, settings)
        return _recorded(estimate, settings, "only PyMC can evaluate these priors", began)
    target = objectives.target_of(model, priors)
    if model.levels.size:
        from . import nuts

        with one_blas_thread():
            began = time.perf_counter()
            estimate = nuts.sample_groups(model, target, settings)
        return _recorded(estimate, settings, "the effects of groups are sampled", began)
    why_nuts = _why_only_nuts(model, settings, target)
    if why_nuts:  # libraries and kernels are loaded, or compiled, before the clock starts
        from . import nuts

        if not model.spec.wander:
            density.c_functions()
    objectives.posterior(target._replace(data=model.blocks))(np.zeros(len(priors)))
    with one_blas_thread():
        began = time.perf_counter()
        frame = find_frame(model, target)
        if why_nuts is None:
            try:
                estimate = independence.sample(model, target, frame, settings)
                return _recorded(estimate, settings, None, began)
            except independence.PoorProposal as reason:
                why_nuts = str(reason)
                if reason.leads:
                    reached = [summit.x for summit in frame.summits]
                    frame = find_frame(model, target, [*reached, *reason.leads])
        from . import nuts

        return _recorded(nuts.sample(model, target, frame, settings), settings, why_nuts, began)
