"""How expected counts respond to each covariate."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import display, made_by, progress
from ...errors import InputError, listing
from ...formulas.term_inputs import is_season
from ...frames import columns
from ...inference import streams
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...models.typical import typical_rows
from ...notes import with_notes
from .contrasts import Contrast, contrasts
from .expected import caveats, plausible_theta, summarise


class Effects(NamedTuple):
    posterior: Posterior
    table: pd.DataFrame


def _effect(posterior: Posterior, theta: np.ndarray, contrast: Contrast) -> dict[str, object]:
    model, slope = posterior.model, contrast.slope
    ratio, marginal, elasticity, of_step = np.full((4, len(theta)), np.nan)
    label, rows = f"Effect of {contrast.variable}", int(model.panel.used.sum())
    chunks = streams.chunks(len(theta), rows)
    for chunk in progress.track(label, chunks, len(chunks)):
        if contrast.ends is not None:
            low, high = (typical_rows(model, theta[chunk], c).mean(axis=1) for c in contrast.ends)
            ratio[chunk], marginal[chunk] = high / low, high - low
        if contrast.stepped is not None:
            low, high = (
                typical_rows(model, theta[chunk], c).mean(axis=1) for c in contrast.stepped
            )
            of_step[chunk] = high / low
        if slope is not None:
            low, high = (typical_rows(model, theta[chunk], c) for c in (slope.below, slope.above))
            derivative = (high - low) / (2 * slope.step)
            marginal[chunk] = derivative.mean(axis=1)
            elasticity[chunk] = (derivative * slope.values / ((high + low) / 2 + 1e-300)).mean(1)
    row: dict[str, object] = {"variable": contrast.variable, "change": contrast.change}
    measures = {"rate_ratio": ratio, "marginal_effect": marginal, "elasticity": elasticity}
    measures["step_ratio"] = ratio if np.isnan(contrast.step) else of_step
    for name, draws in measures.items():
        if name == "step_ratio":
            row["step"] = contrast.step
        summary = summarise(posterior, draws, is_ratio=name.endswith("ratio"))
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


def _read_steps(given: Mapping[str, float], names: list[str]) -> dict[str, float]:
    for name, size in given.items():
        if not isinstance(size, Real) or not np.isfinite(float(size)) or size == 0:
            raise InputError(f"The step of {name} must be a number other than 0, not {size!r}.")
    return {columns.find(name, names): float(size) for name, size in given.items()}


def _check_stepped(changes: list[Contrast], steps: Mapping[str, float]) -> None:
    stepped = {one.variable: one.stepped for one in changes if not np.isnan(one.step)}
    for name, size in steps.items():
        if name not in stepped:
            raise InputError(f"{name} acts by its categories or thresholds, so it takes no step.")
        if stepped[name] is None:
            raise InputError(
                f"A step of {size:g} takes {name} to values at which the formula cannot be worked "
                "out, such as the log of 0. Give a smaller step, or one of the other sign."
            )


def effects(fit: Fit, *, step: Mapping[str, float] | None = None) -> pd.DataFrame:
    """Say what each column does to the expected count, averaged over the fitted rows.

    A column acts through every term that it is in, the offset and the zero or transition part
    included. A threshold, such as ``I(speed > 50)``, gets a row of its own.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    step : dict, optional
        The change of each column to give a rate ratio for, as in ``{"aadt": 5000}``. By default it
        is a round number near the column's standard deviation.

    Returns
    -------
    DataFrame
        A row for each ``variable`` and ``change``, with 95% intervals. ``rate_ratio`` is the mean
        count after that change over the mean count before it, and ``step_ratio`` is the same for
        ``step`` more. ``marginal_effect`` is the mean derivative, or the mean difference for
        categories and thresholds. ``elasticity`` is the mean percentage change in the count for 1%
        more of the column.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> ms.effects(fit, step={"aadt": 5000})["variable"].tolist()
    ['aadt']
    """
    posterior = posterior_of(fit)
    _check_determined(posterior)
    panel = posterior.model.panel
    schema = panel.schema.for_typical_means()
    if all(map(is_season, schema.sources)):
        raise InputError("The model has no covariates, so there are no effects to give.")
    steps = _read_steps(step or {}, [source.key for source in schema.sources])
    theta, changes = plausible_theta(posterior), contrasts(schema, panel.frame[panel.used], steps)
    if steps:
        _check_stepped(
            [
                one
                for one in contrasts(schema, panel.frame[panel.used], steps)
                if one.variable in steps
            ],
            steps,
        )
    with np.errstate(all="ignore"):
        table = pd.DataFrame([_effect(posterior, theta, contrast) for contrast in changes])
    table["change"] = display.labels(table["change"])
    result = Effects(posterior, table.copy())
    table.attrs[made_by.KEY] = made_by.MadeBy("effects", lambda: result)
    return with_notes(table, caveats(posterior))
