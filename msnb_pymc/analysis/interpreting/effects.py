"""How expected counts respond to each covariate."""

import numpy as np
import pandas as pd

from ... import display, progress
from ...errors import InputError, listing
from ...formulas.term_inputs import is_season
from ...inference import streams
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...models.typical import typical_rows
from ...notes import with_notes
from .contrasts import Contrast, contrasts
from .expected import caveats, plausible_theta, summarise


def _effect(posterior: Posterior, theta: np.ndarray, contrast: Contrast) -> dict[str, object]:
    model, slope = posterior.model, contrast.slope
    ratio, marginal, elasticity = np.full((3, len(theta)), np.nan)
    label, rows = f"Effect of {contrast.variable}", int(model.panel.used.sum())
    chunks = streams.chunks(len(theta), rows)
    for chunk in progress.track(label, chunks, len(chunks)):
        if contrast.ends is not None:
            low, high = (typical_rows(model, theta[chunk], c).mean(axis=1) for c in contrast.ends)
            ratio[chunk], marginal[chunk] = high / low, high - low
        if slope is not None:
            low, high = (typical_rows(model, theta[chunk], c) for c in (slope.below, slope.above))
            derivative = (high - low) / (2 * slope.step)
            marginal[chunk] = derivative.mean(axis=1)
            elasticity[chunk] = (derivative * slope.values / ((high + low) / 2 + 1e-300)).mean(1)
    row: dict[str, object] = {"variable": contrast.variable, "change": contrast.change}
    measures = {"rate_ratio": ratio, "marginal_effect": marginal, "elasticity": elasticity}
    for name, draws in measures.items():
        summary = summarise(posterior, draws, is_ratio=name == "rate_ratio")
        row |= zip((name, f"{name}_lower", f"{name}_upper"), map(float, summary), strict=True)
    return row


def _check_determined(posterior: Posterior) -> None:
    info, parameters = posterior.estimate.info, posterior.model.parameters
    harmless = parameters.of("dispersion", "rho_unit") | parameters.in_chain & info.get(
        "zero_part_vanished", False
    )
    lacking = np.isin(parameters.names, info.get("undetermined", [])) & ~harmless
    if lacking.any() or not info.get("converged", True):
        names = listing(np.array(parameters.names)[lacking]) or "its terms"
        raise InputError(
            f"This fit has no standard errors for {names}, so its effects are not defined. See its "
            "warnings, or fit by MCMC."
        )


def effects(fit: Fit) -> pd.DataFrame:
    """What each column does to the expected count of `predict`, averaged over the fitted rows.

    A column acts through every term it is in, the offset and the zero or transition part included.
    ``rate_ratio`` is the mean count after the ``change`` over that before it. ``marginal_effect``
    is the mean derivative, or the mean difference for categories, 0/1 columns and thresholds.
    ``elasticity`` is the mean of d log(count) / d log(column). Intervals are 95%.

    A threshold, as in ``I(speed > 50)``, has a row of its own: from the last value in the data
    below it to the first above it. The change ``+1`` crosses no threshold.
    """
    posterior = posterior_of(fit)
    _check_determined(posterior)
    panel = posterior.model.panel
    schema = panel.schema.for_typical_means()
    if all(map(is_season, schema.sources)):
        raise InputError("The model has no covariates, so there are no effects to give.")
    theta, changes = plausible_theta(posterior), contrasts(schema, panel.frame[panel.used])
    with np.errstate(all="ignore"):
        table = pd.DataFrame([_effect(posterior, theta, contrast) for contrast in changes])
    table["change"] = display.labels(table["change"])
    return with_notes(table, caveats(posterior))
