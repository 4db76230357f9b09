"""Forecasts of the panel's own past, which weigh auto's members and show how errors go together.

Each is from the counts before its origin, with the parameters of the whole fit.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from ...inference import streams
from ...inference.streams import Stream
from ...models.auto.direct import FURTHEST
from .forgetting import Forgetful, Forgetting
from .held_out import Cast, Relay, Source, by_horizon
from .joint import Errors, slopes
from .members import Leg, Member, shares

_ORIGINS = 24
_SIMULATIONS, _DRAWS = 40, 100
_WORTH_THREADS = 300  # units; with fewer, threads only wait for each other
_SHARPEST, _LONG = 8, 100  # the log weight of one unit of log score, from so many periods on
_FEW_EVENTS = 50  # positive counts, at which that is halved
_UNLIKELY = -5.0  # a log score so far below the best member's counts for no worse


class Rehearsal(NamedTuple):
    weights: pd.DataFrame  # horizon × member
    errors: Errors | None


def _origins(members: Mapping[str, Member]) -> list[int]:
    """Among those from which every member can forecast: half evenly, half where it is busy."""
    panels = [member.posterior.model.panel for member in members.values()]
    is_modelled = np.all([panel.observed.any(axis=0) for panel in panels], axis=0)
    possible = 1 + np.flatnonzero(is_modelled[1:])
    if len(possible) <= _ORIGINS:
        return possible.tolist()
    busy = np.sqrt(1 + panels[0].totals[possible - 1])
    share = (busy + busy.mean()).cumsum()
    marks = share[-1] * (np.arange(_ORIGINS) + 0.5) / _ORIGINS
    return np.unique(possible[np.searchsorted(share, marks)]).tolist()


def _until(legs: list[Leg], horizon: int) -> list[Leg]:
    cut = (Leg(one, range(steps.start, min(steps.stop, horizon + 1))) for one, steps in legs)
    return [leg for leg in cut if leg.horizons]


def _weights(log_scores: np.ndarray, counts: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """From (member, origin, unit) values. Each origin stands for the periods that it `spans`.

    The scores are for each positive count, since quiet stretches hardly tell members apart. The
    shorter the past, the nearer the weights stay to equal.
    """
    common = np.isfinite(log_scores).all(axis=0)
    scores, worth = log_scores[:, common], spans[np.nonzero(common)[0]] / spans.mean()
    behind = (scores - scores.max(axis=0)).clip(_UNLIKELY) @ worth
    events = (counts[common] > 0) @ worth + _FEW_EVENTS
    return softmax(_SHARPEST * min(1, spans.sum() / _LONG) * behind / events)


def _figures(cast: Cast, rng: np.random.Generator | None) -> np.ndarray:
    """The log score; and with `rng`, the mean, slope, lowest and highest of some draws."""
    figures = [cast.log_score]
    if rng is not None:
        draws = np.sort(cast.predictive.draw(_DRAWS, rng), axis=0)
        figures += [cast.mean, slopes(draws), draws[0], draws[-1]]
    return np.where(cast.covers, figures, np.nan)


def _errors(figures: np.ndarray, weights: np.ndarray, counts: np.ndarray) -> Errors:
    """Of the mixture. Its members are averaged on a log scale, so that none that explodes leads."""
    serves = ~np.isnan(figures[0])
    parts = shares(weights.T[:, None, :, None], serves)
    logs = np.log1p(np.where(serves, figures, 0))
    mean, slope, lowest, highest = np.expm1((parts * logs).sum(axis=1))
    return Errors(counts.clip(lowest, highest) - mean, slope)


def rehearse(members: Mapping[str, Member], horizon: int, with_errors: bool) -> Rehearsal:
    """Only auto's members have unequal weights. Far horizons take those of the furthest tried."""
    horizons, first = pd.RangeIndex(1, horizon + 1, name="horizon"), next(iter(members.values()))
    table = pd.DataFrame(1 / len(members), horizons, list(members))
    is_auto = len(members) > 1 and all(member.is_of_auto for member in members.values())
    reach, panel = min(horizon, FURTHEST), first.posterior.model.panel
    if not (is_auto or with_errors) or not (origins := _origins(members)):
        return Rehearsal(table, None)
    relays: dict[str, Source] = {}
    for name, member in members.items():
        if member.is_direct and len(member.legs) >= reach:
            relays[name] = Forgetting([Forgetful(leg.posterior) for leg in member.legs[:reach]])
        else:
            relays[name] = Relay(_until(member.legs, reach), origins, most=_SIMULATIONS)

    def from_origin(origin: int) -> np.ndarray:
        rng = first.posterior.rng(Stream.JOINT, origin) if with_errors else None
        found = np.full((1 + 4 * with_errors, len(members), reach, len(panel.units)), np.nan)
        for step, casts in enumerate(by_horizon(relays, origin)):
            for name, cast in casts.items():
                found[:, list(members).index(name), step] = _figures(cast, rng)
        return found

    # (figure, member, origin, horizon, unit)
    runs = streams.runs(len(origins), len(origins) if len(panel.units) > _WORTH_THREADS else 1)
    parts = streams.mapped(lambda run: list(map(from_origin, origins[run])), runs, "The past")
    figures = np.stack([found for part in parts for found in part], axis=2)
    later, periods = np.pad(panel.known, ((0, 0), (0, reach))), panel.counts.shape[1]
    counts = np.stack([later[:, origin : origin + reach].T for origin in origins])
    reach = min(reach, periods - origins[0])  # no later horizon was tried
    figures, counts = figures[:, :, :, :reach], counts[:, :reach]
    spans = np.diff([0, *np.convolve(origins, [0.5, 0.5])[1:-1], periods])
    for step in range(reach * is_auto):
        table.iloc[step:] = _weights(figures[0, :, :, step], counts[:, step], spans)
    if not with_errors:
        return Rehearsal(table, None)
    return Rehearsal(table, _errors(figures[1:], table.to_numpy()[:reach], counts))
