"""Network screening: which sites to look at first."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import made_by
from ...errors import InputError, check_choice, check_whole
from ...inference import budget
from ...inference.results.averages import INTERVAL, centre
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...models.model import Model
from ...models.typical import typical_mean
from ...notes import Kind, Note, of_kind, with_notes
from ...panel.panel import labelled
from ...panel.unit_columns import with_parts
from ..forecasting.coming_rows import CARRIED, Future, plan
from ..forecasting.paths import expected_ahead, steps_ahead, tame_rate
from .empirical_bayes import empirical_bayes

_LATEST = Note(
    Kind.ROUTINE, "Each site's features, such as its traffic, are taken as they last were."
)
_WIDE_SIGMA = 1.5


class Ranking(NamedTuple):
    posterior: Posterior
    table: pd.DataFrame  # sorted
    by: str
    top: int
    notes: list[Note]


class _Measure(NamedTuple):
    estimate: np.ndarray  # for each wanted row
    draws: np.ndarray  # (draw, row)


def _sets_of_units(model: Model) -> list[int]:
    """For each group term, the most levels that one period has."""
    positions, observed = model.levels.members(model.panel.cells)[0], model.panel.observed
    by_period = [positions[observed[:, t], t] for t in range(observed.shape[1])]
    terms = range(len(model.levels.terms))
    return [max(len(np.unique(own[:, k])) for own in by_period) for k in terms]


def _remembers(posterior: Posterior) -> bool:
    """Whether a unit's counts say anything about its next period, and not as much about others'."""
    model = posterior.model
    linked = model.rule.remembers or model.latent or model.panel.schema.feedback
    return bool(linked) or max(_sets_of_units(model), default=0) > 1


def _has_own_level(posterior: Posterior) -> bool:
    model = posterior.model
    units = model.panel.observed.sum(axis=0).max()
    return "unit_effect" in model.latent or units in _sets_of_units(model)


def _measures(posterior: Posterior, future: Future, predicted: np.ndarray) -> dict[str, _Measure]:
    """A model that reads past counts has no unit without a past. There `predicted` is typical."""
    model, unbounded = posterior.model, posterior.unbounded
    reads_counts, tame = bool(model.panel.schema.feedback), tame_rate(model.panel)
    size = (posterior.allowance if reads_counts else posterior.distinct)(budget.FORECAST)
    own, typical = np.zeros((2, size, len(future.wanted)), dtype=np.float32)
    for at, draws, _, step in steps_ahead(posterior, future, size):
        if future.wanted[step.rows].any():
            place, unit = np.ix_(at, step.rows), future.script.unit[step.rows]
            own[place] = step.probability * step.rate
            if not reads_counts:
                means = typical_mean(model, draws.theta, step.cells)
                typical[place] = means[:, unit].clip(max=1e30)
    own, typical = own[:, future.wanted], typical[:, future.wanted]
    typical = predicted[None] if reads_counts else typical
    expected = expected_ahead(posterior, future, size) if unbounded else centre(own, False, tame)
    excess = _Measure(expected - centre(typical, unbounded), own - typical)
    if not _remembers(posterior):
        excess = _Measure(*map(np.zeros_like, excess))
    return {"expected": _Measure(expected, own), "excess": excess}


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank(ascending=False, method="min").to_numpy(int)


def _share_in_top(draws: np.ndarray, top: int) -> np.ndarray:
    """Units tied at the cut share the places that are left."""
    cut = np.partition(draws, -top, axis=1)[:, [-top]]
    above, tied = draws > cut, draws == cut
    share = (top - above.sum(axis=1)) / tied.sum(axis=1)
    return above.mean(axis=0) + np.einsum("s,sn->n", share, tied) / len(draws)


def _columns(name: str, measure: _Measure, top: int) -> dict[str, np.ndarray]:
    lower, upper = np.quantile(measure.draws, INTERVAL, axis=0).astype(float)
    estimate = measure.estimate.clip(lower, upper)
    return {
        name: estimate,
        f"{name}_lower": lower,
        f"{name}_upper": upper,
        f"{name}_rank": _ranks(estimate),
        f"{name}_p_top": _share_in_top(measure.draws, top),
    }


def _caveats(posterior: Posterior, by: str, has_new_units: bool) -> Iterator[str]:
    sigma = float(np.median(posterior.model.parameters.sigma(posterior.theta)))
    if posterior.model.panel.schema.feedback:
        yield (
            "Past counts are no covariates: excess and eb_excess are both over what NB expects "
            "without the terms that read them, and eb_expected comes from that model too."
        )
    elif not _has_own_level(posterior):
        yield (
            "Without --random-intercept a unit's own counts cannot raise its rate above that of "
            "its covariates, so this ranking misses hot spots that empirical Bayes finds."
        )
    if has_new_units and posterior.model.panel.schema.feedback:
        yield (
            "A new unit's earlier counts are taken for 0, so its expected count can be several "
            "times too low. Go by eb_expected for it."
        )
    if by == "excess" and sigma > _WIDE_SIGMA:
        yield (
            f"Unit effects are so wide (sigma_unit {sigma:.1f}) that most units fall below a "
            "typical unit's mean, and excess mostly reflects their covariates. Rank by expected."
        )
    if posterior.is_point:
        yield "Without MCMC the intervals ignore uncertainty in the coefficients, "


"so they are too narrow. To allow for it, leave out --method."


def rank(fit: Fit, top: int | None, by: str, future: pd.DataFrame | None) -> Ranking:
    """Rank the units, as `screen` describes."""
    check_choice("ranking", by, ["expected", "excess"])
    posterior = posterior_of(fit)
    panel = posterior.model.panel
    coming = plan(panel, 1, future)
    unit = coming.script.unit[coming.wanted]
    top = max(1, round(0.05 * len(unit))) if top is None else top
    check_whole("top", top, 1, len(unit))
    if by == "excess" and not _remembers(posterior):
        raise InputError(
            f"{fit.model} learns nothing about a unit from its counts, so no unit has an excess. "
            "Fit with --random-intercept, or rank by expected and read eb_excess."
        )
    new = (0, len(coming.units) - len(panel.units))
    columns = {
        "periods": np.pad(panel.seen.sum(axis=1), new)[unit],
        "total": np.pad(panel.known.clip(0).sum(axis=1), new)[unit],
    }
    bayes = empirical_bayes(posterior, future)
    for name, measure in _measures(posterior, coming, bayes.predicted).items():
        columns |= _columns(name, measure, top)
    beside = {"eb_expected": bayes.expected, "eb_excess": bayes.expected - bayes.predicted}
    for name, values in beside.items():
        columns |= {name: values, f"{name}_rank": _ranks(values)}
    columns["last_period"] = pd.Series(panel.periods[panel.last]).reindex(unit).to_numpy()
    table = labelled(panel, coming.units[unit], None, columns)
    table = table.sort_values(f"{by}_rank", kind="stable", ignore_index=True)
    # A ranking is by definition at each site's latest traffic, unless others are given.
    notes = [_LATEST if one.term == CARRIED else one for one in coming.notes]
    notes += of_kind(Kind.ASSUMPTION, _caveats(posterior, by, any(new))) + bayes.notes
    notes += posterior.shortfall(budget.FORECAST)
    return Ranking(posterior, table, by, top, notes)


def screen(
    fit: Fit, *, top: int | None = None, by: str = "expected", future: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Rank units by what the next period is expected to bring.

    ``expected`` is the unit's expected count given its history. ``excess`` is that less the
    expected count of a typical unit with the same covariates. Each has a 95% interval, a rank, and
    the probability of being among the `top` units (by default 5% of them). ``eb_expected`` and
    ``eb_excess`` are the standard empirical Bayes estimates from the NB model with the same terms.
    Past counts are no covariates: where terms read them, that model goes without those terms, and
    gives the typical unit of both kinds of excess.
    ``last_period`` is that of the unit's last count, which shows units that have left.
    Rows are sorted `by` ``"expected"`` or ``"excess"``. `future` is as for `forecast`.
    """
    ranking = rank(fit, top, by, future)
    table = with_parts(ranking.table.copy(), ranking.posterior.model.panel.unit_name, 1)
    table.attrs |= {"top": ranking.top, made_by.KEY: made_by.MadeBy("screen", lambda: ranking)}
    return with_notes(table, ranking.notes)
