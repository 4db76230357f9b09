"""Fits that forecast together, with equal weights. One fit is an ensemble of one."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, plural
from ..models.binding import reworded
from ..models.spec import AUTO
from ..models.without_past import without_past
from ..notes import Kind, Note, of_kind
from .fitting import Job, estimate_posterior
from .results.fit import Fit, posterior_of
from .results.posterior import Posterior
from .settings import Settings

type Fits = Fit | Mapping[str, Fit]

_DESCRIPTIONS = {
    "lag": "endemic-epidemic model, with spread from the last counts",
    "growth": "endemic-epidemic model, with spread that follows the epidemic's growth",
    "level": "endemic-epidemic model, with each unit's own recent level",
    "direct": "a regression on recent growth for each horizon",
    "seasonal": "the same, with a finer season",
    "nb": "negative binomial model, with a level for each unit",
    "switching": "the same, with a zero state",
    "recent": "negative binomial regression on the unit's recent counts",
}


class Stage(NamedTuple):
    """A member's fit for some horizons. Only a direct member has more than one."""

    posterior: Posterior
    horizons: range


def _record(posterior: Posterior) -> dict[str, Any]:
    """Return what `auto` noted of a member, or nothing for any other fit."""
    return posterior.estimate.info.get("member", {})


def is_direct(posterior: Posterior) -> bool:
    return _record(posterior).get("later") is not None


def _without_extrapolation(posterior: Posterior) -> Posterior:
    """Let a direct member's terms raise its trend no further than they did in any fitted row.

    After an odd period they lie far outside their range, where their slopes mean nothing.
    """
    if not is_direct(posterior):
        return posterior
    model, panel, schema = posterior.model, posterior.model.panel, posterior.model.panel.schema
    reads_counts = np.any([schema.count.reading(source) for source in schema.feedback], axis=0)
    slopes = posterior.central[model.parameters.segments["count"].at] * reads_counts
    highest = (panel.cells["count"].matrix @ slopes)[panel.observed].max()
    designs = schema.designs | {"count": schema.count.capped(slopes, highest)}
    return posterior.on(model.on(replace(panel, schema=replace(schema, designs=designs))))


def _refitted(posterior: Posterior, terms: dict[str, str]) -> Posterior:
    model, info = posterior.model, posterior.estimate.info
    spec = replace(model.spec, formula=terms["formula"], terms={"dispersion": terms["dispersion"]})
    record: dict[str, Any] = {name: info[name] for name in ("newest", "member") if name in info}
    job = Job(spec, Settings(**info["member"]["settings"]), record)
    return job.estimate(reworded(model, spec))


class Ensemble(dict[str, Fit]):
    """The fits by name. It keeps the further fits that its forecasts need."""

    def __init__(self, *members: Any) -> None:
        super().__init__(*members)
        self._by_horizon: dict[Fit, list[Posterior]] = {}
        self._failures: dict[Fit, Note] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Ensemble, (dict(self),)

    @classmethod
    def of(cls, fits: Fits) -> "Ensemble":
        if not isinstance(fits, Mapping):
            return cls({"": fits})
        if not fits:
            raise InputError("There is no fit to forecast from.")
        return fits if isinstance(fits, cls) else cls(fits)

    @property
    def first(self) -> Posterior:
        return posterior_of(next(iter(self.values())))

    @property
    def is_auto(self) -> bool:
        return all(_record(posterior_of(fit)) for fit in self.values())

    @property
    def formula(self) -> str:
        """Return the one that the members were built on. A direct member has only part of it."""
        return min(map(posterior_of, self.values()), key=is_direct).model.spec.formula

    @property
    def has_ceiling(self) -> bool:
        """A user's own model is forecast as it stands, unless it is mixed with others."""
        return self.is_auto or len(self) > 1

    @property
    def reading_counts(self) -> list[str]:
        """Return the names of the members that have terms of past counts."""
        return [name for name, fit in self.items() if posterior_of(fit).model.panel.schema.feedback]

    def stages(self, name: str, horizon: int) -> list[Stage]:
        """Return a member's fits up to a horizon. The last serves all later ones."""
        fit = self[name]
        fitted = list(self._by_horizon.get(fit, [posterior_of(fit)]))  # threads may share it
        later = _record(posterior_of(fit)).get("later") or []
        for terms in later[len(fitted) - 1 : horizon - 1]:
            try:
                fitted.append(_refitted(posterior_of(fit), terms))
            except InputError as error:
                text = (
                    f"{name} has no fit for horizon {len(fitted) + 1}, so its last runs on from "
                    f"there: {error}"
                )
                self._failures[fit] = Note(Kind.FAILURE, text)
                break
        self._by_horizon[fit] = fitted
        number = list(self).index(name)
        *exact, last = (_without_extrapolation(one).apart(number) for one in fitted[:horizon])
        found = [Stage(one, range(steps, steps + 1)) for steps, one in enumerate(exact, 1)]
        return [*found, Stage(last, range(len(found) + 1, horizon + 1))]

    def of_covariates(self) -> Posterior:
        """Fit the user's formula without past counts. A direct member has only part of it."""
        posteriors = sorted(map(posterior_of, self.values()), key=is_direct)
        settings = Settings("map", seed=posteriors[0].estimate.info["seed"])
        return estimate_posterior(without_past(posteriors[0].model), settings)

    @property
    def notes(self) -> list[Note]:
        unused = _record(self.first).get("unused", [])
        return [*of_kind(Kind.ASSUMPTION, unused), *self._failures.values()]

    def weights(self, horizon: int) -> pd.DataFrame:
        horizons = pd.RangeIndex(1, horizon + 1, name="horizon")
        return pd.DataFrame(1 / len(self), horizons, list(self))

    def options(self, horizon: int) -> dict[str, dict[str, Any]]:
        """Return the options that auto chose for each fit. A later horizon's name ends in it."""
        found = {}
        for name, fit in self.items():
            record = _record(posterior_of(fit))
            if "options" not in record:
                continue
            found[name] = record["options"]
            for steps in range(2, len(self.stages(name, horizon)) + 1):
                found[f"{name}-{steps}"] = record["options"] | record["later"][steps - 2]
        return found

    def __repr__(self) -> str:
        if not self:
            return "An ensemble with no members."
        panel, width = self.first.model.panel, max(map(len, self))
        lines = [
            f"An ensemble of {plural(len(self), 'model')} of {panel.schema.response}, fitted to "
            f"{plural(len(panel.units), 'unit')} from {panel.periods[0]} to {panel.periods[-1]}."
        ]
        for name, fit in self.items():
            title = posterior_of(fit).model.spec.title
            own = _DESCRIPTIONS.get(name.removeprefix(f"{AUTO}-"), title)
            lines.append(f"  {name:{width}}  {own if _record(posterior_of(fit)) else title}")
        lines.append("ms.forecast mixes them equally. Each is a Fit, found by its name in [].")
        return "\n".join(lines)
