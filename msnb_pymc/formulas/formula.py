"""Splitting ``counts ~ terms | zero terms`` into its parts. formulaic expands the operators."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import formulaic
from formulaic.parser import DefaultFormulaParser

from .. import limits
from ..errors import InputError
from ..frames import columns
from ..process import muted
from . import r_spellings
from .bars import Bar, split_bars
from .outcomes import check_one_outcome
from .syntax import hide_names, show_names

# A term is the product of its factors, each an expression that has been through `hide_names`.
# The intercept is the empty product.
type Term = tuple[str, ...]

_SPREAD = re.compile(r"""((?:`[^`]*`|'[^']*'|"[^"]*"|[^~])*+)~(.*)""", re.DOTALL)
_FACTOR = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])(?:as\.)?factor\(""")


class GroupTerm(NamedTuple):
    """An effect for each level of `keys`, which multiplies `slope`."""

    slope: Term
    keys: Term  # empty for spatial(), until it is bound to the units
    is_spatial: bool = False

    @property
    def name(self) -> str:
        if self.is_spatial:
            return "spatial"
        return f"{term_name(self.slope) if self.slope else 1}|{term_name(self.keys)}"

    def is_of(self, unit: str | None) -> bool:
        """Say whether it is an intercept for each unit."""
        own = {columns.folded(show_names(key)) for key in self.keys}
        spellings = ([unit], columns.parts(unit)) if unit else ()
        is_unit = any(own == set(map(columns.folded, names)) for names in spellings)
        return is_unit and not (self.slope or self.is_spatial)

    def __str__(self) -> str:
        if self.is_spatial:
            return "spatial()"
        return f"({_side((self.slope,))}|{':'.join(map(quoted, self.keys))})"


class Side(NamedTuple):
    """The right-hand side of one part."""

    terms: tuple[Term, ...]
    groups: tuple[GroupTerm, ...] = ()

    def __str__(self) -> str:
        return " + ".join([_side(self.terms), *map(str, self.groups)])


@dataclass(frozen=True)
class Formula:
    response: str
    count: tuple[Term, ...]
    zero: tuple[Term, ...] | None
    groups: tuple[GroupTerm, ...] = ()  # of the count part, any of the unit among them
    zero_groups: tuple[GroupTerm, ...] = ()

    @property
    def response_name(self) -> str:
        name = show_names(self.response)
        if name == self.response and not all(part.isidentifier() for part in name.split(".")):
            raise InputError(
                f"The left of the ~ must be one column of counts, not {name}. For a rate, put the "
                "denominator in offset(log(exposure))."
            )
        return name

    def __str__(self) -> str:
        text = f"{quoted(self.response)} ~ {Side(self.count, self.groups)}"
        return text if self.zero is None else f"{text} | {Side(self.zero, self.zero_groups)}"


def term_name(term: Term) -> str:
    return ":".join(show_names(factor) for factor in term) or "Intercept"


def is_offset(term: Term) -> bool:
    return any(factor.startswith("offset(") for factor in term)


def quoted(factor: str) -> str:
    """A factor as it can be written in a formula."""
    text = show_names(f" {factor}").strip()
    return text if re.fullmatch(r"[\w.]+(\(.*\))?|`[^`]*`", text) else f"{{{text}}}"


def _side(terms: tuple[Term, ...]) -> str:
    written = [":".join(map(quoted, term)) for term in terms if term]
    return " + ".join(written if () in terms else ["0", *written]) or "1"


def _most_terms(node: Any) -> float:
    """A bound on the terms that a node expands to, taken before formulaic expands them."""
    if not hasattr(node, "operator"):
        return 1
    sizes, symbol = [_most_terms(arg) for arg in node.args], node.operator.symbol
    if symbol in ("**", "^"):
        power = str(node.args[1])
        return min(max(sizes[0], 2) ** min(int(power), 30), 1e9) if power.isdecimal() else 1
    if symbol in ("*", ":", "/", "in"):
        return min(sizes[0] * sizes[1] + (sum(sizes) if symbol != ":" else 0), 1e9)
    return sum(sizes)


def _expand(text: str, names: Iterable[str], strict: bool) -> Any:
    names = list(names)
    hidden = _FACTOR.sub(lambda match: match[1] or "C(", hide_names(text, names))
    if strict:
        r_spellings.check_spellings(text, names)
    operators = len(re.findall(r"[-+*:/]", hidden))
    limits.check("operators in a formula", operators, 2 * limits.FORMULA_TERMS, "Use fewer terms.")
    try:
        with muted():
            bound = _most_terms(DefaultFormulaParser().get_ast(hidden))
            if bound > 20 * limits.FORMULA_TERMS:
                raise InputError("The formula's interactions expand to too many terms.")
            parsed = formulaic.Formula(hidden, _ordering="none")
            if strict:
                r_spellings.check_operators(hidden)
            return parsed
    except InputError:
        raise
    except RecursionError as error:
        raise InputError("The formula is nested too deeply. Compute the column first.") from error
    except Exception as error:  # formulaic lets Python's own parser errors through
        reason = show_names(str(error).partition("\n")[0])
        if "`.` operator" in reason:
            reason = "List the columns instead of writing a dot."
        raise InputError(
            f"Cannot read the formula {text!r}: {reason} Write it like "
            "'crashes ~ log(aadt) + lanes', with backticks around names that have spaces or signs."
        ) from error


def _terms(side: Any) -> tuple[Term, ...]:
    if not isinstance(side, formulaic.SimpleFormula):
        raise InputError("A formula has one ~ and at most one |: 'counts ~ terms | zero terms'.")
    limits.check("terms", len(side), limits.FORMULA_TERMS, "Use fewer.")
    terms = [tuple(f.expr for f in term.factors if f.expr != "1") for term in side]
    if any(f.eval_method.value == "literal" and f.expr != "1" for t in side for f in t.factors):
        raise InputError("A number cannot be a factor of a term. Write I(2 * x) for arithmetic.")
    # By degree, as R does, so that main effects get their usual coding before interactions.
    return tuple(sorted(terms, key=len))


def _without_commas(groups: str, names: list[str]) -> str:
    """Groups may be written as --unit and --period are: year,week is year:week."""
    parts = [part.strip("`") for part in columns.parts(groups)]
    if parts and all(columns.match_name(part, names) for part in parts):
        return ":".join(map(columns.as_term, parts))
    return f"`{groups}`" if parts and columns.match_name(groups, names) else groups


def _of_bar(bar: Bar, names: list[str], strict: bool) -> list[GroupTerm]:
    if not bar.groups:
        return [GroupTerm((), (), is_spatial=True)]
    slopes = _terms(_expand(bar.effects, names, strict))
    keys = [
        term for term in _terms(_expand(_without_commas(bar.groups, names), names, strict)) if term
    ]
    if not (slopes and keys):
        raise InputError(f"({bar.effects}|{bar.groups}) has no effect. Write it like (1|county).")
    if len(slopes) > 1 and not bar.independent:
        raise InputError(
            f"({bar.effects}|{bar.groups}) asks for a correlation between each level's effects, "
            f"which is not fitted. Write ({bar.effects}||{bar.groups}) for independent ones, with "
            "the slope's column centred, as by scale(x)."
        )
    return [GroupTerm(slope, one) for one in keys for slope in slopes]


def _group_terms(bars: list[Bar], names: list[str], strict: bool) -> tuple[GroupTerm, ...]:
    terms = tuple(dict.fromkeys(term for bar in bars for term in _of_bar(bar, names, strict)))
    limits.check("group terms", len(terms), limits.FORMULA_TERMS, "Use fewer.")
    return terms


def parse_formula(text: str, names: Iterable[str] = (), strict: bool = True) -> Formula:
    """`names` are the data's columns, so that those with spaces need no backticks.

    `strict` refuses the `habits` of R. The formula of a saved fit is read without it.
    """
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, not {type(text).__name__}.")
    check_one_outcome(text)
    names, (rest, bars) = list(names), split_bars(text)
    parsed = _expand(rest, names, strict)
    left = _terms(parsed.lhs) if hasattr(parsed, "lhs") else ()
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError(f"The formula {text!r} needs one column of counts before a ~.")
    sides = parsed.rhs if isinstance(parsed.rhs, tuple) and len(parsed.rhs) == 2 else (parsed.rhs,)
    count, *zero = map(_terms, sides)
    groups, zero_groups = (
        _group_terms([bar for bar in bars if bar.in_zero_part == part], names, strict)
        for part in (False, True)
    )
    return Formula(left[0][0], count, zero[0] if zero else None, groups, zero_groups)


def split_spread(text: str) -> tuple[str, str]:
    """The source and the terms of ``SOURCE ~ terms``, where the terms are optional."""
    parted = _SPREAD.fullmatch(text)
    source, terms = parted.groups() if parted else (text, "1")
    if not (source.strip() and terms.strip()):
        raise InputError(
            f'Cannot read the spread {text!r}. Write a source, and perhaps terms: "lag(cases)", '
            'or "neighbour_sum(lag(cases)) ~ log(population)".'
        )
    return source.strip(), terms.strip()


def parse_side(text: str, names: Iterable[str] = (), strict: bool = True) -> Side:
    """Return a right-hand side alone."""
    names, (rest, bars) = list(names), split_bars(text.strip().removeprefix("~"))
    return Side(_terms(_expand(rest, names, strict)), _group_terms(bars, names, strict))
