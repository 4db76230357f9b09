"""Network screening: which sites to look at first."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..data.panel import labelled
from ..errors import InputError, check_choice, check_whole, warn
from ..inference.averages import INTERVAL, centre
from ..inference.fit import Fit
from ..inference.fitting import fit_bound
from ..inference.settings import Settings
from ..models.model import rebind
from ..models.typical import typical_mean
from .forecasting import SIMULATIONS, expected_ahead, steps_ahead
from .future import Future, plan


def _next_period(fit: Fit, future: Future, size: int) -> np.ndarray:
    """Each wanted row's expected count, and that of a typical unit, as (2, draw, row)."""
    out = np.zeros((2, size, len(future.wanted)), dtype=np.float32)
    for at, draws, _, step in steps_ahead(fit, future, size):
        if future.wanted[step.rows].any():
            typical = typical_mean(fit._model, draws.theta, step.cells)
            out[0][np.ix_(at, step.rows)] = step.probability * step.rate
            out[1][np.ix_(at, step.rows)] = typical[:, future.script.unit[step.rows]]
    return out[:, :, future.wanted]


def _empirical_bayes(
    fit: Fit, data: pd.DataFrame | None
) -> tuple[dict[str, np.ndarray], list[str]]:
    """The Highway Safety Manual's estimate, from NB by maximum likelihood on the same rows."""
    panel = fit._model.panel
    spec = replace(fit._model.spec.plain("nb"), random_intercept=False)
    model = rebind(spec, *panel.source(), panel.roles)
    nb = fit_bound(model, Settings("mle", seed=0))
    means, future = nb._posterior.means(), plan(model.panel, 1, data)
    log_rate, alpha, _ = model.process(means)
    past = (np.exp(log_rate[0]) * panel.observed).sum(axis=1)
    factor = (1 + alpha.item() * panel.counts.clip(0).sum(axis=1)) / (1 + alpha.item() * past)
    factor = np.append(factor, np.ones(len(future.units) - len(factor)))
    predicted = _next_period(nb, future, 200 if panel.schema.feedback else 1)[1].mean(
        axis=0, dtype=float
    )
    expected = predicted * factor[future.script.unit[future.wanted]]
    notes = [
        f"The NB model behind eb_expected: {text}"
        for text in nb.warnings
        if text not in fit.warnings and text not in model.warnings()
    ]
    return {"eb_expected": expected, "eb_excess": expected - predicted}, notes


def _ranks(values: np.ndarray) -> np.ndarray:
    return pd.Series(values).rank(ascending=False, method="min").to_numpy(int)


def _share_in_top(draws: np.ndarray, top: int) -> np.ndarray:
    """Units tied at the cut share the places that are left."""
    cut = np.partition(draws, -top, axis=1)[:, [-top]]
    above, tied = draws > cut, draws == cut
    share = (top - above.sum(axis=1)) / tied.sum(axis=1)
    return above.mean(axis=0) + np.einsum("s,sn->n", share, tied) / len(draws)


def screen_quietly(
    fit: Fit, top: int | None, by: str, data: pd.DataFrame | None
) -> tuple[pd.DataFrame, list[str]]:
    check_choice("ranking", by, ["expected", "excess"])
    model, panel = fit._model, fit._model.panel
    future = plan(panel, 1, data)
    unit, notes = future.script.unit[future.wanted], list(future.notes)
    top = max(1, round(0.05 * len(unit))) if top is None else top
    check_whole("top", top, 1, len(unit))
    remembers = model.spec.switches or model.spec.random_intercept
    if not remembers and by == "excess":
        raise InputError(
            f"{fit.model} learns nothing about a unit from its counts, so no unit has an excess. "
            "Fit with --random-intercept, or rank by expected and read eb_excess."
        )
    if not model.spec.random_intercept:
        notes.append(
            "Without --random-intercept a unit's own counts cannot raise its rate above that of "
            "its covariates, so this ranking misses hot spots that empirical Bayes finds."
        )
    if fit.method == "mle":
        notes.append(
            "With maximum likelihood the intervals ignore uncertainty in the coefficients."
        )
    size, unbounded = fit._posterior.size_for_draws(SIMULATIONS), fit._posterior.unbounded
    size = size if panel.schema.feedback else fit._posterior.distinct(size)
    expected, typical = _next_period(fit, future, size)
    own = expected_ahead(fit, future, size) if unbounded else centre(expected, False)
    estimates = {"expected": own, "excess": (own - centre(typical, unbounded)) * remembers}
    new = len(future.units) - len(panel.units)
    columns = {
        "periods": np.pad(panel.seen.sum(axis=1), (0, new))[unit],
        "total": np.pad(panel.known.clip(0).sum(axis=1), (0, new))[unit],
    }
    for name, draws in (("expected", expected), ("excess", (expected - typical) * remembers)):
        bounds = np.quantile(draws, INTERVAL, axis=0).astype(float)
        columns[name] = estimates[name].clip(*bounds)
        columns |= {f"{name}_lower": bounds[0], f"{name}_upper": bounds[1]}
        columns |= {
            f"{name}_rank": _ranks(columns[name]),
            f"{name}_p_top": _share_in_top(draws, top),
        }
    bayes, more = _empirical_bayes(fit, data)
    for name, values in bayes.items():
        columns |= {name: values, f"{name}_rank": _ranks(values)}
    columns["last_period"] = pd.Series(panel.periods[panel.last]).reindex(unit).to_numpy()
    table = labelled(panel, future.units[unit], None, columns)
    table = table.sort_values(f"{by}_rank", kind="stable", ignore_index=True)
    table.attrs["top"] = top
    return table, notes + more


def screen(
    fit: Fit, *, top: int | None = None, by: str = "expected", future: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Rank units by what the next period is expected to bring.

    ``expected`` is the unit's expected count given its history. ``excess`` is that less the
    expected count of a typical unit with the same covariates. Each has a 95% interval, a rank, and
    the probability of being among the `top` units (by default 5% of them). ``eb_expected`` and
    ``eb_excess`` are the standard empirical Bayes estimates from the NB model with the same terms.
    ``last_period`` is that of the unit's last count, which shows units that have left.
    Rows are sorted `by` ``"expected"`` or ``"excess"``. `future` is as for `forecast`.
    """
    table, notes = screen_quietly(fit, top, by, future)
    warn(notes)
    return table
