"""A model's fits for each horizon. Only a direct member of auto has more than one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import InputError
from ...inference.fitting import Job
from ...inference.results.posterior import Posterior
from ...inference.settings import Settings
from ...models.binding import reworded
from ...models.model import Model
from ...notes import Kind, Note

ONLY_IF_ALONE = 1e-100  # a factor on a weight, which then counts where no other member serves
_RUNAWAY, _FEW_EVENTS = 2, 50
_fitted: WeakKeyDictionary[Model, dict[int, Posterior]] = WeakKeyDictionary()


class Leg(NamedTuple):
    posterior: Posterior
    horizons: range  # those that it serves


class Member(NamedTuple):
    legs: list[Leg]
    notes: list[Note]

    @property
    def posterior(self) -> Posterior:
        return self.legs[0].posterior

    @property
    def is_of_auto(self) -> bool:
        return "member" in self.posterior.estimate.info

    @property
    def is_direct(self) -> bool:
        return self.is_of_auto and self.posterior.estimate.info["member"]["later"] is not None

    def recipes(self, name: str, first: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
        """The options of each fit, by a name that ends in its horizon unless that is 1."""
        later = self.posterior.estimate.info["member"]["later"] or []
        found = {f"{name}-{at}": {**first, **terms} for at, terms in enumerate(later, 2)}
        return {name: dict(first)} | dict(list(found.items())[: len(self.legs) - 1])


def _refitted(posterior: Posterior, terms: dict[str, str]) -> Posterior:
    model, info = posterior.model, posterior.estimate.info
    spec = replace(model.spec, formula=terms["formula"], terms={"dispersion": terms["dispersion"]})
    record = {name: info[name] for name in ("newest",) if name in info}
    job = Job(spec, Settings(**info["member"]["settings"]), terms, record)
    return job.estimate(reworded(model, spec))


def member(name: str, posterior: Posterior, horizon: int) -> Member:
    """The last fit serves all later horizons, with its counts fed back."""
    later = posterior.estimate.info.get("member", {}).get("later") or []
    posteriors, notes, kept = [posterior], [], _fitted.setdefault(posterior.model, {})
    for steps, terms in enumerate(later[: horizon - 1], 2):
        try:
            kept[steps] = kept.get(steps) or _refitted(posterior, terms)
        except InputError as error:
            text = f"{name} has no fit for horizon {steps}, so its last runs on from there: {error}"
            notes.append(Note(Kind.FAILURE, text))
            break
        posteriors.append(kept[steps])
    legs = [Leg(one, range(steps, steps + 1)) for steps, one in enumerate(posteriors, 1)]
    legs[-1] = Leg(posteriors[-1], range(len(legs), horizon + 1))
    return Member(legs, notes)


def shares(weights: np.ndarray, serves: np.ndarray) -> np.ndarray:
    """The (member, cell) `weights` of those that serve each cell, scaled to a sum of 1."""
    weights = weights * serves
    return weights / weights.sum(axis=0).clip(1e-300)


def runaways(
    members: Mapping[str, Member], means: Mapping[str, np.ndarray], serves: Mapping[str, np.ndarray]
) -> list[str]:
    """Those of auto that expect a record total in a period, far above any direct member's."""
    common = np.all(list(serves.values()), axis=0)
    totals = {name: mean[common].sum() for name, mean in means.items()}
    highest = max((totals[name] for name in totals if members[name].is_direct), default=np.inf)
    record = next(iter(members.values())).posterior.model.panel.totals.max()
    limit = max(_RUNAWAY * highest + _FEW_EVENTS, record)
    return [name for name in totals if members[name].is_of_auto and not totals[name] <= limit]
