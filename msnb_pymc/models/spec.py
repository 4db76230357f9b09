"""What model to fit, apart from any data and any way of fitting it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from ..data.formula import split_group
from ..data.periods import check_spelling
from ..errors import InputError, check_choice, unknown


class Kind(NamedTuple):
    zero_state: str  # none, tau, gamma or markov
    dispersed: bool
    title: str


MODELS = {
    "nb": Kind("none", True, "NB"),
    "zinb-tau": Kind("tau", True, "ZINB-τ"),
    "zinb-gamma": Kind("gamma", True, "ZINB-γ"),
    "msnb": Kind("markov", True, "MSNB"),
    "poisson": Kind("none", False, "Poisson"),
    "zip-tau": Kind("tau", False, "ZIP-τ"),
    "zip-gamma": Kind("gamma", False, "ZIP-γ"),
    "msp": Kind("markov", False, "MSP"),
}
PAPER_MODELS = ("nb", "zinb-tau", "zinb-gamma", "msnb")
SWITCHING_OPTIONS = ("transitions", "initial", "integrate")
_SUFFIXES: dict[str, dict[str, Any]] = {
    "ri": {"random_intercept": True},
    "pooled": {"transitions": "pooled"},
    "unit": {"transitions": "unit"},
}


@dataclass(frozen=True)
class Spec:
    """See `msnb_pymc.fit` for the meaning of each field."""

    formula: str
    model: str = "msnb"
    unit: str | None = None
    period: str | None = None
    where: str | None = None
    transitions: str = "unit"
    initial: str | None = None
    random_intercept: bool = False
    integrate: bool | None = None
    period_format: str | None = None
    priors: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if not isinstance(value, Mapping if item.name == "priors" else item.type):  # type: ignore[arg-type]
                raise InputError(f"{value!r} is not a valid value for {item.name}.")
        check_choice("model", self.model, list(MODELS))
        check_spelling(self.period_format)
        if self.initial is not None:
            check_choice("first state", self.initial, ["even", "stationary"])
        if not self.switches:
            if (self.transitions, self.initial, self.integrate) != ("unit", None, None):
                raise InputError(
                    f"transitions, initial and integrate apply to msnb and msp, not {self.model}."
                )
        elif self.period is None:
            raise InputError(
                f"{self.model} follows each unit through time, so it needs the columns that name "
                "them: --unit and --period (unit= and period= in Python). One series needs no unit."
            )
        if self.integrate is not None and self.transitions != "unit":
            raise InputError("integrate applies to per-unit transition probabilities only.")

    @property
    def kind(self) -> Kind:
        return MODELS[self.model]

    @property
    def has_zero_state(self) -> bool:
        return self.kind.zero_state != "none"

    @property
    def switches(self) -> bool:
        return self.kind.zero_state == "markov"

    @property
    def per_unit(self) -> bool:
        """Whether each unit has its own transition probabilities, as in the paper."""
        return self.switches and self.transitions == "unit"

    @property
    def stationary(self) -> bool:
        return self.initial == "stationary" if self.initial else not self.per_unit

    def plain(self, model: str) -> "Spec":
        """The same terms and rows under `model`, which has no chain, with default priors."""
        return replace(
            self, model=model, transitions="unit", initial=None, integrate=None, priors={}
        )

    @property
    def title(self) -> str:
        extras = []
        if self.switches and not self.per_unit:
            pooled = self.transitions == "pooled"
            extras.append("pooled transitions" if pooled else "covariate transitions")
        if self.random_intercept:
            extras.append("random intercept")
        return ", ".join([self.kind.title, *extras])


OPTIONS = tuple(item.name for item in fields(Spec))


def make_spec(options: Mapping[str, Any]) -> Spec:
    """None stands for the default. The model may carry suffixes, as in ``msnb+pooled+ri``."""
    for name in options:
        check_choice("option", name, OPTIONS)
    given = {name: value for name, value in options.items() if value is not None}
    if "formula" not in given:
        raise InputError('A formula is needed, such as --formula "crashes ~ log(aadt) + lanes".')
    given["model"], *suffixes = str(given.get("model", "msnb")).lower().replace("_", "-").split("+")
    for suffix in suffixes:
        if suffix not in _SUFFIXES:
            raise unknown("model suffix", suffix, list(_SUFFIXES))
        given |= _SUFFIXES[suffix]
    if isinstance(given["formula"], str) and (group := split_group(given["formula"])[1]):
        unit = given.setdefault("unit", group)
        if str(unit).casefold() != group.casefold():
            raise InputError(
                f"The random intercept is for each unit, so write (1|{unit}), not (1|{group}). "
                f"For an effect of each {group}, write C({group})."
            )
        given["random_intercept"] = True
    return Spec(**given)


def with_family(model: str, family: str) -> str:
    check_choice("family", family, ["nb", "poisson"])
    wanted = (MODELS[model].zero_state, family == "nb")
    return next(name for name, kind in MODELS.items() if kind[:2] == wanted)
