"""Splitting ``counts ~ terms | zero terms`` into its parts. formulaic expands the operators."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser

from .. import limits
from ..errors import InputError
from ..process import muted
from . import r_spellings
from .syntax import hide_names, show_names

# A term is the product of its factors, each an expression that has been through `hide_names`.
# The intercept is the empty product.
type Term = tuple[str, ...]

_GROUP = re.compile(r"\+?\s*(?<![\w)])\(\s*1\s*\|\s*(?P<name>[\w. ]+?|`[^`]+`)\s*\)")
_SPREAD = re.compile(r"""((?:`[^`]*`|'[^']*'|"[^"]*"|[^~])*+)~(.*)""", re.DOTALL)
_FACTOR = re.compile(r"""('[^']*'|"[^"]*")|(?<![\w.])(?:as\.)?factor\(""")


@dataclass(frozen=True)
class Formula:
    response: str
    count: tuple[Term, ...]
    zero: tuple[Term, ...] | None
    group: str | None = None  # the column in (1|column)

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
        text = f"{quoted(self.response)} ~ {_side(self.count)}"
        if self.group is not None:
            text += (
                f" + (1|{self.group})" if self.group.isidentifier() else f" + (1|`{self.group}`)"
            )
        return text if self.zero is None else f"{text} | {_side(self.zero)}"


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


def split_group(text: str) -> tuple[str, str | None]:
    """The formula without its ``(1|column)``, and that column."""
    match = _GROUP.search(text)
    if match is None:
        return text, None
    before, after = text[: match.start()].rstrip(), text[match.end() :].strip()
    alone = before.endswith("~") or match[0].startswith("+")
    in_zero_part = "|" in r_spellings.outside_brackets(before)
    if not alone or in_zero_part or after[:1] not in "+-|" or _GROUP.search(after):
        raise InputError(
            f"Cannot read the formula {text!r}. It may have one random intercept, as a term of its "
            "own in the count part: 'crashes ~ log(aadt) + (1|segment)'."
        )
    return f"{before}{' 1' * before.endswith('~')} {after}", match["name"].strip("`")


def _expand(text: str, names: Iterable[str], strict: bool) -> Any:
    names = list(names)
    hidden = _FACTOR.sub(lambda match: match[1] or "C(", hide_names(text, names))
    if strict:
        r_spellings.check_spellings(text, names)
        r_spellings.check_random_terms(text)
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


def parse_formula(text: str, names: Iterable[str] = (), strict: bool = True) -> Formula:
    """`names` are the data's columns, so that those with spaces need no backticks.

    `strict` refuses the `habits` of R. The formula of a saved fit is read without it.
    """
    if not isinstance(text, str):
        raise InputError(f"The formula must be text, not {type(text).__name__}.")
    rest, group = split_group(text)
    parsed = _expand(rest, names, strict)
    left = _terms(parsed.lhs) if hasattr(parsed, "lhs") else ()
    if len(left) != 1 or len(left[0]) != 1:
        raise InputError(f"The formula {text!r} needs one column of counts before a ~.")
    sides = parsed.rhs if isinstance(parsed.rhs, tuple) and len(parsed.rhs) == 2 else (parsed.rhs,)
    count, *zero = map(_terms, sides)
    return Formula(left[0][0], count, zero[0] if zero else None, group)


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


def parse_terms(text: str, names: Iterable[str] = (), strict: bool = True) -> tuple[Term, ...]:
    """The terms of a right-hand side alone."""
    return _terms(_expand(text.strip().removeprefix("~"), names, strict))
