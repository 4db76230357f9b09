"""What model to fit, apart from any data and any way of fitting it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

from ..errors import InputError, check_choice, check_options, unknown
from ..formulas.bars import split_bars
from ..panel.neighbours import Neighbours, Unnamed
from ..periods.steps import check_spelling
from ..term_options import TERM_OPTIONS
from . import rules


class Kind(NamedTuple):
    rule: rules.Rule
    dispersed: bool
    title: str


MODELS = {
    "nb": Kind(rules.NO_ZERO_STATE, True, "NB"),
    "zinb-tau": Kind(rules.TIED_TO_RATE, True, "ZINB-τ"),
    "zinb-gamma": Kind(rules.INFLATED, True, "ZINB-γ"),
    "msnb": Kind(rules.SWITCHING, True, "MSNB"),
    "poisson": Kind(rules.NO_ZERO_STATE, False, "Poisson"),
    "zip-tau": Kind(rules.TIED_TO_RATE, False, "ZIP-τ"),
    "zip-gamma": Kind(rules.INFLATED, False, "ZIP-γ"),
    "msp": Kind(rules.SWITCHING, False, "MSP"),
}
PAPER_MODELS = ("nb", "zinb-tau", "zinb-gamma", "msnb")
AUTO = "auto"
_CONTAINERS = {"retired": tuple | list, "priors": Mapping, "terms": Mapping, "spread": tuple}
_EACH_TRANSITION = ("p01", "p10")
SWITCHING_OPTIONS = ("transitions", *_EACH_TRANSITION, "initial", "integrate")
_SUFFIXES: dict[str, dict[str, Any]] = {
    "ri": {"random_intercept": True},
    "wander": {"wander": True},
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
    terms: Mapping[str, str] = field(default_factory=dict)  # the TERM_OPTIONS that were given
    spread: tuple[str, ...] = ()
    neighbours: Neighbours | Unnamed | None = None
    wander: bool = False
    node_rule: int = 0  # no option: see `Model.node_rule`. A fit raises it if it must
    as_in_format_3: bool = False  # no option: see `Schema`. Only an old saved fit has it
    retired: tuple[str, ...] = ()  # the units that `bind` found to have left their inventory

    def __post_init__(self) -> None:
        for item in fields(self):
            value = getattr(self, item.name)
            if not isinstance(value, _CONTAINERS.get(item.name, item.type)):  # type: ignore[arg-type]
                raise InputError(f"{value!r} is not a valid value for {item.name}.")
        if self.model == AUTO:
            raise InputError(
                "auto is an ensemble of several models, for backtest and forecast. In Python, "
                'fit_many(..., models="auto") fits them, and forecast takes its result.'
            )
        check_choice("model", self.model, list(MODELS))
        for text in self.spread:
            if not isinstance(text, str):
                raise InputError(f'spread takes text, such as "lag(cases) ~ x", not {text!r}.')
        check_spelling(self.period_format)
        if self.initial is not None:
            check_choice("first state", self.initial, ["even", "stationary"])
        for name, text in self.terms.items():
            if not isinstance(text, str) or text.strip() in ("", "unit"):
                raise InputError(f'{name} takes terms, such as "x1 + x2" or "1", not {text!r}.')
        if "dispersion" in self.terms and not self.kind.dispersed:
            raise InputError(f"dispersion is for models that have an alpha, not {self.model}.")
        if not self.kind.rule.remembers:
            chain_options = (self.transitions, self.initial, self.integrate)
            if chain_options != ("unit", None, None) or set(self.terms) & set(SWITCHING_OPTIONS):
                raise InputError(f"{_CHAIN_ONLY}, not {self.model}.")
        elif self.period is None:
            raise InputError(
                f"{self.model} follows each unit through time, so it needs the columns that name "
                "them: --unit and --period (unit= and period= in Python). One series needs no unit."
            )
        if self.wander and self.period is None:
            raise InputError("A level wanders through time, so --wander needs --period.")
        if self.integrate is not None and not self.rule.latent:
            raise InputError("integrate applies to per-unit transition probabilities only.")

    @property
    def kind(self) -> Kind:
        return MODELS[self.model]

    @property
    def rule(self) -> rules.Rule:
        """As in the paper, each unit has its own transition probabilities unless told otherwise."""
        if self.kind.rule is rules.SWITCHING and self.transitions == "unit":
            return rules.SWITCHING_BY_UNIT
        return self.kind.rule

    @property
    def stationary(self) -> bool:
        return self.initial == "stationary" if self.initial else not self.rule.latent

    def plain(self, *, dispersed: bool | None = None) -> "Spec":
        """The same rows and count state with no zero state, and default priors.

        It is NB or Poisson as this model is, or as `dispersed` says.
        """
        dispersed = self.kind.dispersed if dispersed is None else dispersed
        return replace(
            self,
            model="nb" if dispersed else "poisson",
            transitions="unit",
            initial=None,
            integrate=None,
            priors={},
            terms={k: text for k, text in self.terms.items() if k not in SWITCHING_OPTIONS},
        )

    def without_effects(self) -> "Spec":
        """Return the spec with no unit effect, and no group term in its options.

        The formula is the caller's.
        """
        return replace(
            self,
            random_intercept=False,
            wander=False,
            spread=tuple(split_bars(text)[0] for text in self.spread),
            terms={name: split_bars(text)[0] for name, text in self.terms.items()},
        )

    @property
    def name(self) -> str:
        """As --model takes it, without transitions and terms."""
        if self.wander:
            return f"{self.model}+wander"
        return f"{self.model}+ri" if self.random_intercept else self.model

    @property
    def title(self) -> str:
        extras = []
        if self.rule is rules.SWITCHING:
            moves = self.rule.parts(self.transitions, self.terms)
            pooled = all(part.terms == "1" for part in moves)
            extras.append("pooled transitions" if pooled else "covariate transitions")
        if self.spread:
            extras.append("spread")
        if "dispersion" in self.terms:
            extras.append("varying dispersion")
        if self.random_intercept:
            extras.append("wandering level" if self.wander else "random intercept")
        return ", ".join([self.kind.title, *extras])

    def options(self) -> dict[str, Any]:
        """As users give them. `from_options` is the inverse."""
        return {name: getattr(self, name) for name in _FIELDS} | dict(self.terms)

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> "Spec":
        terms = {name: text for name, text in options.items() if name in TERM_OPTIONS}
        rest = {name: value for name, value in options.items() if name not in terms}
        if isinstance(spread := rest.get("spread"), str | list):
            rest["spread"] = (spread,) if isinstance(spread, str) else tuple(spread)
        return cls(**rest, terms=terms)


_NO_OPTIONS = ("terms", "node_rule", "as_in_format_3", "retired")
_FIELDS = tuple(item.name for item in fields(Spec) if item.name not in _NO_OPTIONS)
OPTIONS = (*_FIELDS, *TERM_OPTIONS, "shape_id")
_CHAIN_ONLY = "transitions, p01, p10, initial and integrate apply to msnb and msp"


def overridden(own: Mapping[str, Any]) -> set[str]:
    """The options of a lower rank that these replace."""
    names = set(own)
    if "transitions" in own:
        names |= set(_EACH_TRANSITION)
    if set(_EACH_TRANSITION) <= set(own):
        names.add("transitions")
    return names


def suited(shared: Mapping[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the options for several models that apply to the one with options `own`."""
    name, *suffixes = _name_and_suffixes(own["model"])
    kind, unsuited = MODELS.get(name), overridden(own) - set(own)
    if kind is not None and not kind.rule.remembers:
        unsuited |= set(SWITCHING_OPTIONS)
    if kind is not None and not kind.dispersed:
        unsuited.add("dispersion")
    if any("transitions" in _SUFFIXES.get(suffix, ()) for suffix in suffixes):
        unsuited |= set(_EACH_TRANSITION)
    return {option: value for option, value in shared.items() if option not in unsuited}


def refuse_unused(options: set[str]) -> None:
    """`options` were given for several models, and apply to none."""
    if "dispersion" in options:
        raise InputError("dispersion is for models that have an alpha, and none of these has.")
    if options:
        raise InputError(f"{_CHAIN_ONLY} only, where a model's own options leave them free.")


def _name_and_suffixes(model: object) -> list[str]:
    return str(model).lower().replace("_", "-").split("+")


def make_spec(options: Mapping[str, Any]) -> Spec:
    """None stands for the default. The model may carry suffixes, as in ``msnb+pooled+ri``."""
    check_options(options, OPTIONS)
    given = {name: value for name, value in options.items() if value is not None}
    if "formula" not in given:
        raise InputError('A formula is needed, such as --formula "crashes ~ log(aadt) + lanes".')
    given["model"], *suffixes = _name_and_suffixes(given.get("model", "msnb"))
    for suffix in suffixes:
        if suffix not in _SUFFIXES:
            raise unknown("model suffix", suffix, list(_SUFFIXES))
        if "transitions" in _SUFFIXES[suffix] and ("p01" in given or "p10" in given):
            raise InputError(f"+{suffix} sets both transitions, so it cannot take p01 or p10.")
        given |= _SUFFIXES[suffix]
    if given.get("wander") is True:
        given["random_intercept"] = True
    if own := [name for name in _EACH_TRANSITION if name in given]:
        shared = given.setdefault("transitions", "pooled")
        if shared == "unit" or (len(own) == 2 and shared != "pooled"):
            raise InputError(
                f"transitions={shared!r} cannot go with {' and '.join(own)}. Give one or the other."
            )
    given = with_neighbours_read(given)
    given.pop("shape_id", None)
    return Spec.from_options(given)


def with_neighbours_read(options: Mapping[str, Any]) -> dict[str, Any]:
    if options.get("neighbours") is None:
        return dict(options)
    from ..reading.neighbours.adjacency import read_neighbours

    neighbours = read_neighbours(options["neighbours"], options.get("shape_id"))
    return {**options, "neighbours": neighbours}


def with_family(model: str, family: str) -> str:
    check_choice("family", family, ["nb", "poisson"])
    wanted = (MODELS[model].rule, family == "nb")
    return next(name for name, kind in MODELS.items() if (kind.rule, kind.dispersed) == wanted)
