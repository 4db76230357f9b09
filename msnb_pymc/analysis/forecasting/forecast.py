"""The predictive distribution of coming periods, from one fit or a mixture of several."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, check_whole, listing
from ...inference import budget
from ...inference.results.averages import INTERVAL, UnitMeans
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...maths import emission
from ...models.simulating.feedback import explosion_level
from ...notes import Kind, Note, of_kind, with_notes
from ...panel.panel import Panel, labelled
from .ahead import expected_ahead, steps_ahead, tame_rate
from .coming_rows import Future, plan
from .quantiles import of_counts, read_levels

type Fits = Fit | Mapping[str, Fit]

_EXPLODED = (
    "Some simulated series explode, since lagged counts feed back too strongly. Do not use the "
    "means, and shorten the horizon. A term lag(...) of the formula is safer as log1p(lag(...))."
)


class Outlook(NamedTuple):
    """Arrays end in an axis of the rows that were asked for."""

    panel: Panel
    unit: pd.Index
    horizon: np.ndarray
    counts: np.ndarray  # (simulation, row)
    mean: np.ndarray
    p_zero: np.ndarray
    p_count_state: np.ndarray
    notes: list[Note]

    @property
    def period(self) -> pd.Index:
        end = self.panel.counts.shape[1]
        return self.panel.period_labels(end, end + self.horizon.max())[self.horizon - 1]

    @property
    def explodes(self) -> bool:
        if not self.panel.schema.feedback:
            return False
        upper, largest = of_counts(self.counts, INTERVAL[1:])[0], self.panel.known.max()
        tame = (self.mean < 100 * largest) & (self.mean < 10 * (upper + largest))
        return not (tame & (upper < explosion_level(self.panel.known))).all()


def _simulate(posterior: Posterior, future: Future, members: int) -> Outlook:
    panel, rows, unit = posterior.model.panel, len(future.wanted), future.script.unit
    task = budget.forecast(rows * members)
    size = posterior.distinct(task)
    repeats = max(1, min(task.most, task.room) // size)
    counts, (positive, state) = np.zeros((size * repeats, rows), np.float32), np.zeros((2, rows))
    means = UnitMeans(len(counts), len(future.units), rows, False, tame_rate(panel))
    for at, _, _, step in steps_ahead(posterior, future, size, repeats):
        if_counting = -np.expm1(emission.log_zero(np.log(step.rate.clip(1e-300)), step.alpha))
        means.add(at, step.rows, unit[step.rows], step.rate, step.probability * step.rate)
        positive[step.rows] += (step.probability * if_counting).sum(axis=0)
        state[step.rows] += step.probability.sum(axis=0)
        counts[np.ix_(at, step.rows)] = step.counts
    mean = means.result()[future.wanted]
    return Outlook(
        panel,
        unit=future.units[unit[future.wanted]],
        horizon=future.script.period[future.wanted] + future.first - panel.counts.shape[1] + 1,
        counts=counts[:, future.wanted],
        mean=expected_ahead(posterior, future, size, repeats) if posterior.unbounded else mean,
        p_zero=1 - positive[future.wanted] / len(counts),
        p_count_state=state[future.wanted] / len(counts),
        notes=future.notes + posterior.shortfall(task),
    )


def _mixed(members: Mapping[str, Outlook]) -> Outlook:
    first = next(iter(members.values()))
    for name, one in members.items():
        if not (one.unit.equals(first.unit) and one.period.equals(first.period)):
            raise InputError(
                f"{name} and {next(iter(members))} forecast different units or periods, so they "
                "cannot be mixed. Fit them to the same data."
            )
    sound = {name: one for name, one in members.items() if not one.explodes}
    kept = list((sound or members).values())
    notes = [note for one in kept for note in one.notes]
    for name in members if sound else ():
        if name not in sound:
            notes.append(Note(Kind.FAILURE, f"{name} explodes, and is left out of the mixture."))
    size = min(len(one.counts) for one in kept)
    return first._replace(
        counts=np.vstack([one.counts[np.arange(size) * len(one.counts) // size] for one in kept]),
        mean=np.mean([one.mean for one in kept], axis=0),
        p_zero=np.mean([one.p_zero for one in kept], axis=0),
        p_count_state=np.mean([one.p_count_state for one in kept], axis=0),
        notes=notes + of_kind(Kind.ESTIMATION, [_EXPLODED] * (not sound)),
    )


def look_ahead(fits: Fits, horizon: int | None, future: pd.DataFrame | None) -> Outlook:
    if horizon is not None:
        check_whole("horizon", horizon, 1, 10_000)
    named = fits if isinstance(fits, Mapping) else {"": fits}
    if not named:
        raise InputError("There is no fit to forecast from.")
    members = {}
    for number, (name, fit) in enumerate(named.items()):
        posterior = posterior_of(fit).apart(number)
        coming = plan(posterior.model.panel, horizon, future)
        members[name] = _simulate(posterior, coming, len(named))
    return _mixed(members)


def _beyond_the_interval(outlook: Outlook, upper: np.ndarray) -> Iterator[str]:
    if (beyond := outlook.mean > upper + 1).any() and not outlook.explodes:
        yield (
            f"The mean is above the 95% interval for {listing(outlook.unit[beyond].unique())}: "
            "a small chance of a very high rate carries it. Go by the interval and p_zero there."
        )


def as_table(outlook: Outlook, levels: np.ndarray | None) -> pd.DataFrame:
    """With `levels`, in the long layout. Its notes are issued."""
    if levels is not None:
        row = np.arange(len(outlook.unit)).repeat(len(levels))
        long = {
            "horizon": outlook.horizon[row],
            "output_type": "quantile",
            "output_type_id": np.tile(levels, len(outlook.unit)),
            "value": of_counts(outlook.counts, levels).T.ravel(),
        }
        table = labelled(outlook.panel, outlook.unit[row], outlook.period[row], long)
        return with_notes(table, outlook.notes)
    lower, upper = of_counts(outlook.counts, INTERVAL)
    wide = {
        "horizon": outlook.horizon,
        "mean": outlook.mean,
        "lower": lower,
        "upper": upper,
        "p_zero": outlook.p_zero,
        "p_count_state": outlook.p_count_state,
    }
    doubts = of_kind(Kind.ESTIMATION, _beyond_the_interval(outlook, upper))
    table = labelled(outlook.panel, outlook.unit, outlook.period, wide)
    return with_notes(table, outlook.notes + doubts)


def forecast(
    fit: Fit | Mapping[str, Fit],
    horizon: int | None = None,
    *,
    future: pd.DataFrame | None = None,
    quantiles: str | Sequence[float] | None = None,
) -> pd.DataFrame:
    """Forecast each unit's counts, simulating all units together.

    Parameters
    ----------
    fit
        One fit, or several by name, as from ``fit_many(..., models="auto")``. Their predictive
        distributions are mixed equally, and one that explodes is left out with a warning.
    horizon
        How many periods ahead; by default 1, or as far as `future` goes.
    future
        The rows to forecast: unit, period and every covariate. Units may be new. Without it, each
        unit's last covariates are carried forward, with a warning that says so.
    quantiles
        Levels, or ``"hub"`` for FluSight's 23.

    Returns
    -------
    A row for each unit and period: ``horizon``, ``mean``, a 95% interval for the count (``lower``,
    ``upper``), ``p_zero`` and ``p_count_state``. With `quantiles`, the hubverse's long layout: a
    row for each level too, with ``horizon``, ``output_type``, ``output_type_id`` and ``value``.
    """
    levels = None if quantiles is None else read_levels(quantiles)
    return as_table(look_ahead(fit, horizon, future), levels)
