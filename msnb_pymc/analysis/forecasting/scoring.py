"""The scores of one model, or of a mixture and its members, on counts that they have not seen."""

from collections import Counter
from collections.abc import Mapping
from itertools import zip_longest
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import plural
from ...inference import streams
from ...inference.streams import Stream
from ...models.simulating.feedback import EXPLODING_SHARE, explosion_level
from ...notes import Kind, Note
from .held_out import Cast, Forecaster, mix
from .predictive import describe
from .quantiles import HUB, weighted_interval_score

KEYS = ["horizon", "unit", "position"]


class Scores(NamedTuple):
    tables: dict[str, pd.DataFrame]  # by model: a row for each count and horizon, indexed by KEYS
    notes: list[Note]


def _table(forecaster: Forecaster, cast: Cast, t: int, horizon: int) -> pd.DataFrame:
    panel, at = forecaster.panel, np.flatnonzero(cast.covers)
    counts, rng = panel.known[at, t], forecaster.posterior.rng(Stream.SCORES, t, horizon)
    described = describe(cast.predictive.of(at), counts, HUB, rng)
    quantiles = dict(zip(HUB.tolist(), described.quantiles.T, strict=True))
    columns = {
        "unit": panel.units[at],
        "position": panel.first + t,
        "count": counts,
        "mean": cast.mean[at],
        "lower": quantiles[0.025],
        "upper": quantiles[0.975],
        "rps": described.rps,
        "pit_lower": described.below,
        "pit_upper": described.at_most,
        "log_score": cast.log_score[at],
        "horizon": horizon,
        "wis": weighted_interval_score(described.quantiles, counts),
        "lower_50": quantiles[0.25],
        "upper_50": quantiles[0.75],
    }
    return pd.DataFrame(columns)


def _explodes(cast: Cast, level: float) -> bool:
    mass, rate, _ = cast.predictive.of(cast.covers)
    return bool(((mass * ~(rate < level)).sum(axis=0) > EXPLODING_SHARE).any())


def score(members: Mapping[str, Forecaster], mixture: str | None) -> Scores:
    """The members share their origins and their grid. `mixture` names theirs, if one is wanted."""
    first = next(iter(members.values()))

    def from_origin(origin: int) -> tuple[list[tuple[str, pd.DataFrame]], list[str]]:
        tables, exploded = [], []
        level = explosion_level(first.panel.known[:, :origin])
        for step, found in enumerate(zip_longest(*(one.casts(origin) for one in members.values()))):
            casts = {name: cast for name, cast in zip(members, found, strict=True) if cast}
            sound = {name: cast for name, cast in casts.items() if not _explodes(cast, level)}
            exploded += [name for name in casts if name not in sound]
            if mixture is not None:
                casts = {mixture: mix(list((sound or casts).values()))} | casts
            tables += [
                (k, _table(first, cast, origin + step, step + 1)) for k, cast in casts.items()
            ]
        return tables, exploded

    parts: dict[str, list[pd.DataFrame]] = {}
    explosions: Counter[str] = Counter()
    for tables, exploded in streams.mapped(from_origin, list(first.origins), "Scoring"):
        explosions.update(exploded)
        for name, table in tables:
            parts.setdefault(name, []).append(table)
    notes = []
    for name, times in explosions.items():
        text = f"{name} explodes in {plural(times, 'forecast')} of a period"
        ending = ", and is left out of the mixture there unless all do." if mixture else "."
        notes.append(Note(Kind.FAILURE, text + ending))
    return Scores({name: pd.concat(own).set_index(KEYS) for name, own in parts.items()}, notes)
