"""The fitted mean, split into the background and each spread part."""

import numpy as np

from ...inference.results.posterior import Posterior
from ...models import per_unit
from ...models.composition import rate_parts


def components(posterior: Posterior) -> dict[str, np.ndarray]:
    """Each part's share of a count's mean given the earlier counts, as (unit, period), by label.

    They are taken at the posterior means, and are NaN for a count that was not modelled.
    """
    model, means = posterior.model, posterior.means
    _, run = per_unit.run_filter(model, means)
    predictors = model.predictors(means)
    factor = run.predicted * np.exp(predictors.get("unit_effect", 0.0))
    found = {}
    for name in rate_parts(model.spec):
        source = model.parameters.segments[name].part.source
        label = "background" if source is None else f"{name}: {source}"
        found[label] = np.where(
            model.panel.observed, (factor * np.exp(predictors[name]))[0], np.nan
        )
    return found
