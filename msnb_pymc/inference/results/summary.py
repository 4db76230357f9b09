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
# An sd over its lower limit, where the data allow 0: in draws, and in the normal at a point.
_FROM_ZERO = {False: 8.0, True: 3.3}
_ROUGH = 0.5  # in the log-likelihood
_FEW_COUNTS, _WIDE_SD = 5, 0.3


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
    # Wald intervals; on the sampler's scale for a number with bounds, so that they stay within.
    point = estimate.theta[0, 0] @ parameters.matrix.T + parameters.shift
    sd = np.sqrt(np.diag(parameters.matrix @ estimate.covariance @ parameters.matrix.T).clip(0))
    slopes = [np.exp(p.scale.log_slope(x)) for p, x in zip(parameters.parts, point, strict=True)]
    table = pd.DataFrame({"estimate": values[0, 0], "sd": sd * slopes}, index)
    for name, z in (("lower", -_Z), ("upper", _Z)):
        table[name] = parameters.natural(point + z * sd)
    table.loc[estimate.info["undetermined"]] = np.nan
    table.loc[estimate.info["at_zero"]] = [0.0, np.nan, np.nan, np.nan]
    table.loc[estimate.info.get("at_one", [])] = [1.0, np.nan, np.nan, np.nan]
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
    many = {"units' p01 or p10": estimate.moves, "effects of groups": estimate.effects}
    for what, draws in many.items():
        if draws is not None and (worst := psrf(draws).max()) > 1.05:
            yield (
                f"The chains disagree on some {what} (R-hat up to {worst:.2f}). "
                "Raise --draws and --tune."
            )


def _about_groups(model: Model, estimate: Estimate, table: pd.DataFrame) -> Iterator[str]:
    """Warn of an sd at zero, and of levels with too few counts for Laplace's approximation."""
    is_point, panel = estimate.covariance is not None, model.panel
    positions = model.levels.members(panel.cells)[0][panel.observed]
    for k, term in enumerate(model.levels.terms):
        name, written = model.parameters.names[term.sd_at], f"{term.part.prefix}{term.group.term}"
        value, lower = table.loc[name, ["estimate", "lower"]]
        if name in estimate.info.get("at_zero", []):
            yield f"{name} has gone to 0: its levels do not differ, and this is the fit without it."
        elif lower < value / _FROM_ZERO[is_point]:
            yield f"{name} cannot be told from 0: the data do not show that its levels differ."
        events = np.bincount(positions[:, k] - term.at.start, panel.counts[panel.observed])
        thin = term.part.in_chain or np.median(events) < _FEW_COUNTS
        if is_point and thin and value * term.group.scale > _WIDE_SD:
            exact = ""
            if term.part.name == "count" and not (term.group.slope or panel.schema.unit):
                exact = " Or make it the unit (--unit), whose intercept is integrated exactly."
            why = "are seen only through hidden states" if term.part.in_chain else "have few counts"
            yield (
                f"Most levels of {written} {why}, where Laplace's approximation is rough: {name} "
                "is often too low, and the intercept and the log-likelihood may be off. Use "
                f"--method mcmc.{exact}"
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
    if "rho_unit" in info["at_zero"]:
        yield "rho_unit has gone to 0: levels do not last, and only add to each count's variance."
    if "rho_unit" in info.get("at_one", []):
        yield "rho_unit has gone to 1: the levels are steady, and this is the fit without --wander."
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
    of_groups = [*_about_groups(model, estimate, table)] if model.levels.size else []
    if (error := estimate.info.get("node_error", 0.0)) > _ROUGH:
        of_groups.append(
            "The wandering levels are summed out only roughly: the log-likelihood may be off by "
            f"{error:.2g}. That happens where runs of zeros at busy units could be a low level or "
            "the zero state alike. Compare the fit without --wander."
        )
    return [*notes_before_fitting(model), *of_kind(Kind.ESTIMATION, [*doubts, *of_groups])]


def diagnose(model: Model, estimate: Estimate, table: pd.DataFrame) -> list[Note]:
    """`of_estimation`, and where the fit or a prior contradicts the data."""
    with one_blas_thread():
        misfits = self_check.findings(model, estimate)
        misfits += prior_check.conflicts(model) if estimate.covariance is None else []
    return of_estimation(model, estimate, table) + of_kind(Kind.MISFIT, misfits)
