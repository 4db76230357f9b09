"""The forecast of one period, from one fit or from an ensemble."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ...maths import emission
from ...models.simulating.feedback import EXPLODING_SHARE
from .predictive import Predictive


class PeriodForecast(NamedTuple):
    """Every array ends in an axis of the units that are forecast."""

    units: np.ndarray  # their positions among all units
    predictive: Predictive
    mean: np.ndarray
    p_zero: np.ndarray
    p_count_state: np.ndarray
    paths: np.ndarray | None = None  # (simulation, unit): drawn counts
    log_score: np.ndarray | None = None  # of held-out counts, if it is known exactly

    @classmethod
    def of(cls, units: np.ndarray, predictive: Predictive) -> Self:
        mass, rate, alpha = predictive
        p_zero = 1 - (mass * emission.chance_above_zero(rate, alpha)).sum(axis=0)
        return cls(units, predictive, (mass * rate).sum(axis=0), p_zero, mass.sum(axis=0))

    @property
    def counts(self) -> np.ndarray:
        """Return the paths, which must have been drawn."""
        assert self.paths is not None
        return self.paths

    def at(self, chosen: np.ndarray) -> Self:
        """Return the forecast of some of its units."""
        arrays = {k: v[..., chosen] for k, v in self._asdict().items() if isinstance(v, np.ndarray)}
        return self._replace(predictive=self.predictive.of(chosen), **arrays)

    def with_paths(self, size: int, rng: np.random.Generator) -> Self:
        """Draw paths, unless it has them."""
        if self.paths is not None:
            return self
        return self._replace(paths=self.predictive.draw(size, rng).astype(np.float32))

    def with_sums(self, members: Sequence[np.ndarray]) -> Self:
        """Add each sum that has a unit here, after all units. `members` are masks of those.

        The paths must be joint. A sum has no `predictive`, and no state.
        """
        adding = np.array([has[self.units] for has in members]).reshape(-1, len(self.units))
        numbers = np.flatnonzero(adding.any(axis=1))
        adding = adding[numbers].T.astype(float)
        paths = self.counts @ adding
        return self._replace(
            units=np.append(self.units, len(members[0]) + numbers),
            mean=np.append(self.mean, self.mean @ adding),
            p_zero=np.append(self.p_zero, (paths == 0).mean(axis=0)),
            p_count_state=np.append(self.p_count_state, np.full(len(numbers), np.nan)),
            paths=np.hstack([self.counts, paths]),
        )

    def explodes(self, level: float) -> bool:
        """Say whether any unit's mean or 95% interval reaches a rate that only runaway feedback
        can.
        """
        mass, rate, _ = self.predictive
        beyond = (mass * ~(rate < level)).sum(axis=0)
        return bool((beyond > EXPLODING_SHARE).any() or not (self.mean < level).all())


def mixed(members: Sequence[PeriodForecast]) -> PeriodForecast:
    """Mix their distributions. A unit's is the equal mixture of the members that forecast it."""
    if len(members) == 1:
        return members[0]
    units, voices = np.unique(np.concatenate([one.units for one in members]), return_counts=True)

    def stacked(values: list[np.ndarray], absent: float = 0.0) -> np.ndarray:
        blocks = []
        for member, own in zip(members, map(np.atleast_2d, values), strict=True):
            blocks.append(np.full((len(own), len(units)), absent))
            blocks[-1][:, np.searchsorted(units, member.units)] = own
        return np.vstack(blocks)

    mass, rate, alpha = (stacked([one.predictive[part] for one in members]) for part in range(3))
    scores = [one.log_score for one in members if one.log_score is not None]
    log_score = None
    if len(scores) == len(members):
        log_score = np.logaddexp.reduce(stacked(scores, -np.inf)) - np.log(voices)
    return PeriodForecast(
        units,
        Predictive(mass / voices, rate, alpha),
        mean=stacked([one.mean for one in members]).sum(axis=0) / voices,
        p_zero=stacked([one.p_zero for one in members]).sum(axis=0) / voices,
        p_count_state=stacked([one.p_count_state for one in members]).sum(axis=0) / voices,
        log_score=log_score,
    )
