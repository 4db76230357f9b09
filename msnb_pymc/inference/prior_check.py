"""Whether a prior that the user gave lies far from what the data say."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from ..kernels import density
from ..models.model import Model
from ..models.priors import CUSTOM, Slot
from . import search

_TAIL = 5e-4  # 3.3 standard deviations of the difference
_NORMAL_POINTS = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)


def _under_defaults(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's mode and sd under the default priors, which the data outweigh."""
    kept = {name: prior for name, prior in model.spec.priors.items() if name in ("p01", "p10")}
    default = Model(replace(model.spec, priors=kept), model.panel).priors
    target = density.Target(model.blocks, np.asarray(default.table()), np.array(default.shapes))
    basis = search.orthonormal_basis(model)
    posterior = search.objective(density.log_posterior, target)
    function = search.through(posterior, np.zeros(len(basis)), basis)
    modes = [search.climb(function, start) for start in search.starts(model, basis)]
    best = max(modes, key=lambda mode: mode[0])[1]
    values, vectors = np.linalg.eigh(search.curvature(function, best))
    variance = ((basis @ vectors) ** 2 / values.clip(1e-2)).sum(axis=1)
    return basis @ best, np.sqrt(variance)


def _scale_of(slot: Slot, name: str) -> str:
    if name.endswith("Intercept"):
        return (
            " It applies to the centred intercept, the value at the mean of every column and of "
            "the offset, not to the printed estimate."
        )
    if slot.name != name and slot.name != "log_alpha":
        return " It applies to the change for one standard deviation of a column."
    return ""


def conflicts(model: Model) -> Iterator[str]:
    given = [slot for slot in model.priors.slots if slot.name in model.priors.given]
    given = [slot for slot in given if slot.prior.family != CUSTOM]
    if not given:
        return
    mode, sd = _under_defaults(model)
    for slot in given:
        prior = slot.prior.frozen()
        for at in slot.positions:
            values = mode[at] + sd[at] * _NORMAL_POINTS
            values = np.exp(values) if slot.logged else values / slot.factor
            if min(prior.cdf(values).mean(), prior.sf(values).mean()) < _TAIL:
                name = model.parameters.names[at]
                low, high = np.quantile(values, (0.025, 0.975))
                yield (
                    f"The prior {slot.name}={slot.prior} is far from the data, which put {name} "
                    f"between {low:.3g} and {high:.3g} on that prior's scale."
                    f"{_scale_of(slot, name)} It pulls this and other estimates: check that it is "
                    "what you mean."
                )
                break
