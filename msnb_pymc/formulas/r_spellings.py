"""Spellings from R that mean something else here, or nothing: each is an error that gives ours."""

import re
from collections.abc import Iterable
from typing import Any

from formulaic.parser import DefaultFormulaParser

from ..errors import InputError
from .syntax import hide_names, show_names

_TEXT = re.compile(r"""'[^']*'|"[^"]*\"""")
_RANDOM_INTERCEPT = "For a random intercept write (1|UNIT) with its brackets, or --random-intercept"
_SPLINE = "Write bs(x, df=4) for a spline"
# Each pattern is looked for outside quotes and column names.
_SPELLINGS = {
    r"%in%\s*(c\(|[\[\d'])": "Write x in [1, 2] for x %in% c(1, 2)",
    r"%%|%/%": "Write % for %%, and // for %/%",
    r"&&": "Write and for &&",
    r"\|\|": f"Write or for ||. {_RANDOM_INTERCEPT}",
    r"!(?!=)": "Write not for !",
    r"\w\$\w": "Write the column's name alone, without data$",
    r"\bc\(\s*[-\d'\"]": "Write [1, 2] for c(1, 2)",
    r"\bifelse\(": "Write I(x > 0) for an indicator, and I((x > 0) * a + (x <= 0) * b) for ifelse",
    r"\brelevel\(": "Write C(x, reference='level') to choose the reference level",
    r"\b(as\.(numeric|integer|double))\(": "Write the column alone, or I(x > 0) for a comparison",
    r"\b(as\.character|ordered|as\.ordered)\(": "Write C(x) for categories",
    r"\b(ns|s|te|rcs|splines::\w+)\(": _SPLINE,
    r"\bcut\(": "Write I(x > 40) + I(x > 60) for bands",
    r"\bis\.na\(": "Write isna(x) or notna(x)",
    r"\bp(min|max)\(": "Write minimum(a, b) or maximum(a, b)",
    r"\bceiling\(": "Write ceil(x)",
    r"\bcbind\(": "Put one column of counts before the ~, and any total in offset(log(total))",
    r"\b(offset|exposure)\s*=[^=]": "Write + offset(log(exposure))",
    r"\braw\s*=[^=]": "Write x + I(x**2) for raw powers",
    r"\blog\([^()]*,": "Write log(x), log2(x) or log10(x)",
    r"\blag\([^()]*,\s*(k\s*=\s*)?-": "Write lag(x, 1) for one period back",
    r"\blag\([^()]*default\s*=": "Write lag(x): an unknown lag has no default",
    r"\b(TRUE|FALSE)\b": "Write True or False",
}


def _bare(hidden: str, names: list[str]) -> str:
    """The text with quoted text emptied, and a column called TRUE or FALSE out of the way."""
    text = _TEXT.sub("''", hidden)
    for name in {"TRUE", "FALSE"} & {name.upper() for name in names}:
        text = re.sub(rf"\b{name}\b", "column", text)
    return text


def check_spellings(text: str, names: Iterable[str]) -> None:
    """For a formula, terms or a condition."""
    names = list(names)
    bare = _bare(hide_names(text, names), names)
    for pattern, advice in _SPELLINGS.items():
        if re.search(pattern, bare):
            raise InputError(f"Cannot read {text!r}, which has a spelling from R. {advice}.")


def _multiplied(node: Any) -> list[str | None]:
    """The factors of a run of : and *."""
    if hasattr(node, "operator") and node.operator.symbol in (":", "*"):
        return [factor for arg in node.args for factor in _multiplied(arg)]
    return [_single(node)]


def _single(node: Any) -> str | None:
    """The text of a node that is one column or one function of columns."""
    if hasattr(node, "operator") or str(node).isdecimal():
        return None
    return show_names(f" {node}").strip()


def _check_node(node: Any, text: str) -> None:
    if not hasattr(node, "operator"):
        return
    symbol, parts = node.operator.symbol, [_single(arg) for arg in node.args]
    if symbol in ("^", "**") and parts[0] and str(node.args[1]) != "1":
        raise InputError(
            f"In a formula {parts[0]}{symbol}{node.args[1]} is no power: it would be read as "
            f"{parts[0]} alone. Write I({parts[0]}**{node.args[1]})."
        )
    factors = _multiplied(node)
    if twice := next((one for one in factors if one and factors.count(one) > 1), None):
        raise InputError(
            f"In a formula {twice} times itself is no square: it would be read as {twice} alone. "
            f"Write I({twice}**2)."
        )
    if symbol == "-" and parts[-1] and parts[-1].startswith("offset("):
        raise InputError("A minus removes a term. To subtract an offset, write + offset(-x).")
    removed = parts[-1] if symbol == "-" else None
    if removed and "(" in removed and text.count(removed.replace(" ", "")) < 2:
        raise InputError(
            f"A minus removes a term, and {removed} is not there to remove. Write + {removed}, or "
            f"for a fixed coefficient of -1, + offset(-{removed})."
        )
    for arg in node.args:
        _check_node(arg, text)


def check_operators(hidden: str) -> None:
    """Refuse what formulaic, like R, drops in silence. `hidden` is text that it has read."""
    _check_node(DefaultFormulaParser().get_ast(hidden), show_names(hidden).replace(" ", ""))


def bare_group(hidden: str) -> str | None:
    """The g of ``y ~ x + 1|g``, which makes g the zero part and may be meant as a random term."""
    match = re.search(r"\+\s*1\s*\|\s*([\w.]+)\s*$", hidden)
    return match and show_names(match[1])


def check_bar(hidden: str, *keys: str | None) -> None:
    """`keys` are the unit and the period."""
    unit = re.search(r"~\s*1\s*\|\s*([\w.]+)\s*$", hidden)
    group, among = (show_names(unit[1]), keys[:1]) if unit else (bare_group(hidden), keys)
    if group is not None and group.casefold() in [key.casefold() for key in among if key]:
        raise InputError(about_a_bare_group(group))


def about_a_bare_group(group: str) -> str:
    return (
        f"Without brackets, 1|{group} makes {group} a term of the zero part. "
        f"{_RANDOM_INTERCEPT.replace('UNIT', group)}."
    )
