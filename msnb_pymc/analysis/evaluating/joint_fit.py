"""One model of all rows with a coefficient for the treatment, fitted only when it is asked for."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...inference import budget
from ...inference.fitting import estimate_posterior
from ...inference.results.description import Origin
from ...inference.results.fit import Fit
from ...inference.settings import Settings
from ...models.model import Model
from ...notes import Kind, issue
from ...process import filters_kept
from .study import Study


@dataclass
class JointFit:
    origin: Origin
    settings: Settings

    @classmethod
    def of(cls, study: Study, settings: Settings, simulated: bool) -> "JointFit":
        """On a large panel its levels are steady, since wandering would double its chains' time."""
        model = study.model
        if study.may_be_steady and settings.method == "mcmc" and budget.is_normal_enough(model):
            model = Model(replace(model.spec, wander=False), model.panel)
        return cls(Origin(model, simulated), settings)

    @cached_property
    def fit(self) -> Fit:
        with filters_kept():
            joint = estimate_posterior(self.origin.model, self.settings, self.origin.simulated)
        doubts = (note for note in joint.notes if note.kind is Kind.ESTIMATION)
        issue(note.about("The fit with a coefficient for the treatment") for note in doubts)
        return Fit(joint.model, joint.estimate, joint.notes)


class OnDemand:
    """A dataclass's field that reads as a `Fit`, and may be given a `JointFit` in place of one."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Any, owner: type | None = None) -> Fit:
        if instance is None:
            raise AttributeError(self._name)  # which tells dataclasses that there is no default
        held = vars(instance)[self._name]
        return held.fit if isinstance(held, JointFit) else held

    def __set__(self, instance: Any, value: Fit | JointFit) -> None:
        vars(instance)[self._name] = value
