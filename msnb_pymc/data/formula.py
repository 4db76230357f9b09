"""Splitting ``counts ~ terms | zero terms`` into its parts. formulaic expands the operators."""

import re
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser

from ..errors import InputError
from . import limits
from .expression import hide_names, show_names

# A term is the product of its factors, each an expression that has been through `hide_names`.
# The intercept is the empty product.
type Term = tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    response: str
    count: tuple[Term, ...]
    zero: tuple[Term, ...] | None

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
        text = f"{_quoted(self.response)} ~ {_side(self.count)}"
        return text if self.zero is None else f"{text} | {_side(self.zero)}"


def term_name(term: Term) -> str:
    return ":".join(show_names(factor) for factor in term) or "Intercept"


def is_offset(term: Term) -> bool:
    return any(factor.startswith("offset(") for factor in term)


def _quoted(factor: str) -> str:
    text = show_names(f" {factor}").strip()
    return text if re.fullmatch(r"[\w.]+(\(.*\))?|`[^`]*`", text) else f"{{{text}}}"


def _side(terms: tuple[Term, ...]) -> str:
    written = [":".join(map(_quoted, term)) for term in terms if term]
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


def _expand(text: str, names: Iterable[str]) -> Any:
    hidden = hide_names(text, names)
    operators = len(re.findall(r"[-+*:/]", hidden))
    limits.check("operators in a formula", operators, 2 * limits.FORMULA_TERMS, "Use fewer terms.")
    try:
        with warnings.catch_warnings(action="ignore"):
            bound = _most_terms(DefaultFormulaParser().get_ast(hidden))
            if bound > 20 * limits.FORMULA_TERMS:
                raise InputError("The formula's interactions expand to too many terms.")
            return formulaic.Formula(hidden, _ordering="none")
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


def parse_formula(text: str, names: Iterable[str] = ()) -> Formula:
    """`names` are the data's columns, so that those with spaces need no backticks."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, not {type(text).__name__}.")
    parsed = _expand(text, names)
    left = _terms(parsed.lhs) if hasattr(parsed, "lhs") else ()
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError(f"The formula {text!r} needs one column of counts before a ~.")
    sides = parsed.rhs if isinstance(parsed.rhs, tuple) and len(parsed.rhs) == 2 else (parsed.rhs,)
    count, *zero = map(_terms, sides)
    return Formula(left[0][0], count, zero[0] if zero else None)


def parse_terms(text: str, names: Iterable[str] = ()) -> tuple[Term, ...]:
    """The terms of a right-hand side alone."""
    return _terms(_expand(text.strip().removeprefix("~"), names))
