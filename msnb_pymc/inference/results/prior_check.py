"""Whether a prior that the user gave lies far from what the data say."""

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.special import softmax

from ...kernels import density
from ...models.model import Model
from ...models.priors import CUSTOM, Slot
from ..grouped.anchor import find_anchor
from ..optimisers import objectives, search
from .averages import INTERVAL

_TAIL = 5e-4  # 3.3 standard deviations of the difference
_PULL = 2.3  # of the data's own standard deviations
_NORMAL_POINTS = scipy.special.ndtri((np.arange(4000) + 0.5) / 4000)


def _under_defaults(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Each parameter's mode and sd under the default priors, which the data outweigh."""
    target = density.Target(model.blocks, model.default_priors, np.array(model.priors.shapes))
    if model.levels.size:
        anchor = find_anchor(model, model.blocks, target.priors).anchor
        return anchor.point[: len(anchor.root)], np.linalg.norm(anchor.root, axis=1)
    basis = search.orthonormal_basis(model)
    posterior = objectives.posterior(target)
    function = search.through(posterior, np.zeros(len(basis)), basis)
    modes = [search.climb(function, start) for start in search.starts(model, basis)]
    best = max(modes, key=lambda mode: mode.value).x
    values, vectors = np.linalg.eigh(search.curvature(function, best))
    variance = ((basis @ vectors) ** 2 / values.clip(1e-2)).sum(axis=1)
    return basis @ best, np.sqrt(variance)


def _scale_of(slot: Slot, name: str) -> str:
    if name.endswith("Intercept"):
        return (
            " It applies to the centred intercept, the value at the mean of every column and of "
            "the offset, not to the printed estimate."
        )
    if slot.grouped:
        return " It applies to the change for one standard deviation of a column."
    return ""


def _is_far(slot: Slot, mode: float, sd: float) -> bool:
    """Whether the prior drags the estimate, or rules it out. One that is merely vague does not."""
    prior, of_data = slot.prior.frozen(), mode + sd * _NORMAL_POINTS
    of_prior = slot.scale.sampled(prior.ppf(scipy.stats.norm.cdf(_NORMAL_POINTS)) * slot.factor)
    grid = np.unique([mode + 3 * sd * _NORMAL_POINTS, of_prior])
    log_weight = scipy.stats.norm.logpdf(grid, mode, sd) + slot.log_density(grid)
    pulled = softmax(log_weight + np.log(np.gradient(grid))) @ grid
    values = slot.natural(of_data)
    in_a_tail = min(prior.cdf(values).mean(), prior.sf(values).mean()) < _TAIL
    unlikely = prior.pdf(values).mean() < 0.01 * prior.pdf(prior.median())
    return abs(pulled - mode) > _PULL * sd or (in_a_tail and unlikely)


def conflicts(model: Model) -> Iterator[str]:
    given = [slot for slot in model.priors.slots if slot.name in model.priors.given]
    given = [slot for slot in given if slot.prior.family != CUSTOM]
    if not given:
        return
    mode, sd = _under_defaults(model)
    for slot in given:
        at = next((at for at in slot.positions if _is_far(slot, mode[at], sd[at])), None)
        if at is None:
            continue
        name, ends = model.parameters.names[at], mode[at] + sd[at] * scipy.stats.norm.ppf(INTERVAL)
        low, high = slot.natural(ends)
        yield (
            f"The prior {slot.name}={slot.prior} is far from the data, which put {name} between "
            f"{low:.3g} and {high:.3g} on that prior's scale.{_scale_of(slot, name)} It pulls this "
            "and other estimates: check that it is what you mean."
        )
