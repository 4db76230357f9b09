"""The table of estimates, and the warnings in plain words that go with it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...errors import listing, plural
from ...models.binding import notes_before_fitting
from ...models.model import Model
from ...notes import Kind, Note, of_kind
from ...process import one_blas_thread
from ..estimate import Estimate
from ..samplers.convergence import ESS_LIMIT, RHAT_LIMIT, psrf, rhat_and_ess
from . import prior_check, self_check
from .averages import INTERVAL

_Z = 1.959963984540054


def tabulate(model: Model, estimate: Estimate) -> pd.DataFrame:
    parameters = model.parameters
    values, index = parameters.to_user(estimate.theta), pd.Index(parameters.names, name="parameter")
    if estimate.covariance is None:
        flat = values.reshape(-1, parameters.size)
        columns = [
            flat.mean(axis=0),
            flat.std(axis=0, ddof=1),
            *np.quantile(flat, INTERVAL, axis=0),
        ]
        names = ["estimate", "sd", "lower", "upper", "rhat", "ess"]
        return pd.DataFrame(dict(zip(names, [*columns, *rhat_and_ess(values)], strict=True)), index)
    # Wald intervals; for alpha and sigma_unit on the log scale, so that they stay positive.
    point, logged = values[0, 0], parameters.logged
    sd = np.sqrt(np.diag(parameters.matrix @ estimate.covariance @ parameters.matrix.T).clip(0))
    table = pd.DataFrame({"estimate": point, "sd": np.where(logged, sd * point, sd)}, index)
    for name, z in (("lower", -_Z), ("upper", _Z)):
        table[name] = np.where(logged, point * np.exp(z * sd * logged), point + z * sd)
    table.loc[estimate.info["undetermined"]] = np.nan
    table.loc[estimate.info["at_zero"]] = [0.0, np.nan, np.nan, np.nan]
    if not estimate.info["converged"]:
        table[["sd", "lower", "upper"]] = np.nan
    return table


def _sampler_warnings(estimate: Estimate, table: pd.DataFrame) -> Iterator[str]:
    info = estimate.info
    if info.get("sampler_asked") == "independence" and info["sampler"] == "nuts":
        yield f"NUTS was used in place of the independence sampler: {info['sampler_reason']}."
    if unvisited := info.get("unvisited"):
        yield (
            f"The posterior has a second mode in {listing(unvisited)} that no chain visited, so "
            "these results describe only one. Look for a prior at odds with the data, or simplify "
            "the model."
        )
    if divergences := estimate.divergences:
        yield (
            f"{plural(divergences, 'divergence')} in {estimate.theta[..., 0].size:,} draws: the "
            "sampler could not follow part of the posterior, so estimates may be biased. Try "
            "--target-accept 0.99, fewer terms or tighter priors."
        )
    if (unmixed := ~(table["rhat"] <= RHAT_LIMIT)).any():
        yield (
            f"The chains disagree (R-hat up to {table['rhat'].max():.3f}, above {RHAT_LIMIT}) for "
            f"{listing(table.index[unmixed])}. Do not rely on this fit yet: raise --draws and "
            "--tune, or simplify the model."
        )
    if (few := table["ess"] < ESS_LIMIT).any():
        yield (
            f"The effective sample size (ESS) is as low as {table['ess'].min():.0f}, below "
            f"{ESS_LIMIT}, for {listing(table.index[few])}, so intervals are rough. Raise --draws."
        )
    # Among hundreds of per-unit parameters a few pass 1.01 by chance.
    if estimate.moves is not None and (worst := psrf(estimate.moves).max()) > 1.05:
        yield (
            f"The chains disagree on some units' p01 or p10 (R-hat up to {worst:.2f}). "
            "Raise --draws and --tune."
        )


def _optimiser_warnings(model: Model, estimate: Estimate) -> Iterator[str]:
    info, parameters = estimate.info, model.parameters
    names = np.array(parameters.names)
    undetermined, of_alpha = np.isin(names, info["undetermined"]), parameters.of("dispersion")
    if not info["converged"]:
        search = "The search for the mode" if "method" in info else "Maximum likelihood"
        yield (
            f"{search} did not converge: the gradient is not zero or the point is no "
            "maximum, so no standard errors are given. Simplify the model or use --method mcmc."
        )
    if "alpha" in info["at_zero"]:
        yield (
            "alpha has gone to 0: the counts are no more variable than Poisson counts, and this "
            "is the fit of the model's Poisson form. alpha has no standard error there."
        )
    if "sigma_unit" in info["at_zero"]:
        yield "sigma_unit has gone to 0: this is the fit without the random intercept."
    if info["zero_part_vanished"]:
        yield (
            "The zero part has vanished: no cell has any chance of the zero state, so this is the "
            "fit without one, and the zero part's parameters have no estimates."
        )
        undetermined &= ~parameters.in_chain
    if lost := listing(names[undetermined & of_alpha]):
        yield (
            "alpha has gone to 0 in some or all cells, whose counts are no more variable than "
            f"Poisson counts, so there is no estimate of {lost}. The other estimates stand. "
            "Simplify --dispersion, or use --method mcmc."
        )
    if lost := listing(names[undetermined & ~of_alpha], 12):
        yield (
            f"The data do not determine {lost}: the likelihood is flat there, or keeps rising "
            "towards infinity (separation), so no estimates are given. Merge or drop those terms, "
            "or use --method mcmc, whose priors keep them finite."
        )


def of_estimation(model: Model, estimate: Estimate, table: pd.DataFrame) -> list[Note]:
    sampled = estimate.covariance is None
    doubts = _sampler_warnings(estimate, table) if sampled else _optimiser_warnings(model, estimate)
    return [*notes_before_fitting(model), *of_kind(Kind.ESTIMATION, doubts)]


def diagnose(model: Model, estimate: Estimate, table: pd.DataFrame) -> list[Note]:
    """`of_estimation`, and where the fit or a prior contradicts the data."""
    with one_blas_thread():
        misfits = self_check.findings(model, estimate)
        misfits += prior_check.conflicts(model) if estimate.covariance is None else []
    return of_estimation(model, estimate, table) + of_kind(Kind.MISFIT, misfits)
