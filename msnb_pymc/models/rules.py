"""The rules by which a cell comes to be in the zero state.

Each is a chain. Zero inflation is one that forgets its state, and NB one that never leaves the
count state. `kernels/links.py` has each rule's compiled form.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from ..formulas.formula import Formula, Side, is_offset
from ..kernels import links
from ..kernels.regression import FIRST, SECOND
from .parts import Arithmetic, Part
from .priors import Prior

type Values = Mapping[str, Any]

_WIDE = Prior("Normal", (0.0, 2.5))


@dataclass(frozen=True)
class Rule:
    link: int
    # p01 and p10, from the values that `combine` was given and the whole log-rate.
    moves: Callable[[Values, Any, Arithmetic], tuple[Any, Any]]
    # From the option `transitions`, and the terms that were given by the name of a part.
    parts: Callable[[str, Mapping[str, str]], list[Part]] = lambda *_: []
    # Where searches begin: each a value for the first parameter of each part.
    starts: tuple[tuple[float, ...], ...] = ()
    latent: tuple[str, ...] = ()  # what each unit has of its own, under a Beta prior
    has_zero_state: bool = True
    remembers: bool = False  # the state depends on the one before
    follows_rate: bool = False  # the state depends on the log-rate, unit effect and all


def _forgetful(logit_zero: Any, arithmetic: Arithmetic) -> tuple[Any, Any]:
    return arithmetic.logistic(-logit_zero), arithmetic.logistic(logit_zero)


def _zero_terms(formula: Formula) -> Side:
    if formula.zero is not None:
        return Side(formula.zero, formula.zero_groups)
    return Side(tuple(term for term in formula.count if not is_offset(term)))


_TAU = Part("tau", variable="tau", place=FIRST, prior_name="tau", prior=_WIDE)
_ZERO = Part(
    "zero",
    variable="gamma",
    place=FIRST,
    prior_name="zero",
    prior=_WIDE,
    terms=_zero_terms,
    label="zero part",
    prefix="zero:",
    dim="zero_coefficient",
)


def _transitions(shared: str, given: Mapping[str, str]) -> list[Part]:
    apart = "p01" in given or "p10" in given

    def part(name: str, place: int) -> Part:
        terms = given.get(name, shared)
        return Part(
            name,
            variable=f"beta_{name}",
            place=place,
            prior_name="transitions",
            prior=_WIDE,
            terms="1" if terms in ("unit", "pooled") else terms,
            label=f"{name} part" if name in given else "transitions",
            prefix=f"{name}:",
            dim=f"{name}_coefficient" if apart else "transition_coefficient",
            acts_after_zero=name == "p01",
            shares_terms=name not in given,
        )

    return [part("p01", FIRST), part("p10", SECOND)]


NO_ZERO_STATE = Rule(links.NONE, moves=lambda *_: (1.0, 0.0), has_zero_state=False)
TIED_TO_RATE = Rule(
    links.TAU,
    moves=lambda values, log_rate, arithmetic: _forgetful(values["tau"] * log_rate, arithmetic),
    parts=lambda *_: [_TAU],
    starts=((-1.0,), (1.0,), (-4.0,)),
    follows_rate=True,
)
INFLATED = Rule(
    links.GAMMA,
    moves=lambda values, _, arithmetic: _forgetful(values["zero"], arithmetic),
    parts=lambda *_: [_ZERO],
    starts=((-2.0,), (0.0,)),
)
SWITCHING = Rule(
    links.MOVES,
    moves=lambda values, _, maths: (maths.logistic(values["p01"]), maths.logistic(values["p10"])),
    parts=_transitions,
    starts=((0.0, -2.0), (-2.5, -2.5)),
    remembers=True,
)
SWITCHING_BY_UNIT = Rule(
    links.INTEGRATED,
    moves=lambda values, *_: (values["p01"], values["p10"]),
    latent=("p01", "p10"),
    remembers=True,
)
