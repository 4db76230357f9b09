"""A comparison's numbers in plain words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ...errors import listing
from ...models.spec import Spec
from .criteria import sum_error
from .prior_sensitivity import DEFAULTS

_STRENGTH = ((5, "very strong"), (3, "strong"), (1, "moderate"))  # Kass and Raftery, in log units
_LOO = "Leave-one-unit-out prediction (LOO)"
_LOO_NOISE = 4  # smaller differences in elpd are not to be trusted, whatever their standard error

# For each model, how its log marginal likelihood moves under each of some other priors.
type Changes = Mapping[str, dict[str, float]]


def best_model(table: pd.DataFrame) -> str | None:
    evidence = table["log_evidence"].dropna()
    return str(evidence.idxmax()) if len(evidence) > 1 else None


def variants_hint(specs: Mapping[str, Spec], best: str | None) -> Iterator[str]:
    losers = [
        name for name, spec in specs.items() if spec.rule.latent and not spec.random_intercept
    ]
    if losers and best is not None and best not in losers and not specs[best].rule.remembers:
        yield (
            f"The paper's model ({losers[0]}) expects every unit to spend half its time in the "
            "zero state, which real data seldom do. Before giving up on switching, try "
            '--transitions pooled, --transitions "x1 + x2" and --random-intercept.'
        )


def _by_evidence(table: pd.DataFrame, best: str) -> Iterator[str]:
    others = table["log_evidence"].dropna().drop(best)
    second = others.idxmax()
    lead = table.loc[best, "log_evidence"] - others.max()
    error = float(np.hypot(*table.loc[[best, second], "log_evidence_se"]))
    margin = f"a log Bayes factor of {lead:.2f} ± {max(error, 0.01):.2f}"
    if lead < 2 * error:
        yield f"{best} and {second} cannot be told apart: {margin} is within Monte Carlo noise."
    elif lead < 1:
        yield f"{best} leads {second} by {margin}, too little to choose between them."
    else:
        strength = next(word for least, word in _STRENGTH if lead >= least)
        yield f"The data support {best}: {margin} over {second} is {strength} evidence."
    if len(unjudged := table.index[table["log_evidence"].isna() & table["aic"].isna()]):
        yield f"This leaves out {listing(unjudged)}, with no marginal likelihood to go by."


def _by_prior(table: pd.DataFrame, changes: Changes, best: str) -> Iterator[str]:
    """The other prior under which a rival does best, if one would win.

    Only a rival's own gain counts: that a prior can be found which spoils `best` shows nothing.
    """
    evidence = table["log_evidence"].dropna()
    turns = []
    for rival in evidence.index.drop(best):
        for prior in changes.get(rival, {}) | {DEFAULTS: 0.0}:
            own, theirs = (changes.get(name, {}).get(prior, 0.0) for name in (best, rival))
            own = own if prior == DEFAULTS else max(own, 0.0)
            lead = evidence[rival] + theirs - evidence[best] - own
            if lead > 0 and theirs - own > 1:
                turns.append((lead, rival, prior))
    if turns:
        lead, rival, prior = max(turns)
        yield (
            f"This verdict turns on the priors: with {prior}, {rival} would lead {best} by about "
            f"{lead:.1f}. Choose priors that you can defend, or decide by a backtest."
        )


def _margin(difference: np.ndarray) -> tuple[float, str]:
    lead, error = difference.sum(), sum_error(difference)
    noise = ", which is within noise" if abs(lead) < max(2 * error, _LOO_NOISE) else ""
    return lead, f"{abs(lead):.1f} ± {error:.1f}{noise}"


def _by_loo(
    pointwise: Mapping[str, np.ndarray], specs: Mapping[str, Spec], best: str
) -> Iterator[str]:
    if best not in pointwise or len(pointwise) < 2:
        yield f"{_LOO} is not reliable enough here to check this."
        return
    rival = max(
        (name for name in pointwise if name != best), key=lambda name: pointwise[name].sum()
    )
    lead, margin = _margin(pointwise[best] - pointwise[rival])
    if lead >= 0:
        yield f"{_LOO} agrees: {best} leads {rival} by {margin}."
    else:
        yield f"{_LOO} disagrees: it puts {rival} ahead of {best} by {margin}."
    if per_unit := [name for name in (best, rival) if specs[name].rule.latent]:
        yield (
            f"For {listing(per_unit)}, LOO depends on the priors on p01 and p10 as much as the "
            "marginal likelihood does: a unit that is left out has nothing else to go by."
        )
    elif lead < 0:
        yield "The marginal likelihood charges each parameter for the width of its prior."


def _by_loo_alone(pointwise: Mapping[str, np.ndarray]) -> Iterator[str]:
    if len(pointwise) > 1:
        first, second, *_ = sorted(pointwise, key=lambda name: -pointwise[name].sum())
        _, margin = _margin(pointwise[first] - pointwise[second])
        yield f"Of all that have a LOO, {first} is the best by it: it leads {second} by {margin}."


def sentences(
    table: pd.DataFrame,
    pointwise: Mapping[str, np.ndarray],
    specs: Mapping[str, Spec],
    changes: Changes | None = None,
) -> Iterator[str]:
    best = best_model(table)
    if best is None:
        yield "There is no verdict: it needs a reliable marginal likelihood from two MCMC fits."
        yield from _by_loo_alone(pointwise)
        if table["bic"].count() > 1:
            yield "{} has the lowest AIC and {} the lowest BIC.".format(
                *table[["aic", "bic"]].idxmin()
            )
        return
    yield from _by_evidence(table, best)
    yield from _by_prior(table, changes or {}, best)
    yield from _by_loo(pointwise, specs, best)
    if set(pointwise) - set(table["log_evidence"].dropna().index):
        yield from _by_loo_alone(pointwise)
    if table.loc[best, "gof_p"] < 0.05:
        yield (
            f"Even {best} fits poorly (goodness-of-fit p = {table.loc[best, 'gof_p']:.2g}): the "
            "counts vary more than it allows."
        )
    papers = str(table["harmonic_mean"].idxmax())
    if papers != best and specs[papers].rule.remembers:
        yield (
            f"The paper's harmonic mean would pick {papers}, but it is conditional on sampled "
            "states and favours switching even in data that have none."
        )
    yield from variants_hint({name: specs[name] for name in table["dic"].dropna().index}, best)
