"""Spellings from R that mean something else here, or nothing: each is an error that gives ours."""

import re
from collections.abc import Iterable
from typing import Any

from formulaic.parser import DefaultFormulaParser

from ..errors import InputError
from .expression import hide_names, show_names

_TEXT = re.compile(r"""'[^']*'|"[^"]*\"""")
_RANDOM_INTERCEPT = "For a random intercept write (1|UNIT) with its brackets, or --random-intercept"
_SPLINE = "Write bs(x, df=4) for a spline"
# Each pattern is looked for outside quotes and column names.
_SPELLINGS = {
    r"%in%": "Write x in [1, 2] for x %in% c(1, 2)",
    r"%%|%/%": "Write % for %%, and // for %/%",
    r"&&": "Write and for &&",
    r"\|\|": f"Write or for ||. {_RANDOM_INTERCEPT}",
    r"(^|[~+|])\s*\([\w.\s+]*\|[\w.\s/:]*\)": (
        "The one random term is (1|UNIT), an intercept for each unit in the count part"
    ),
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


def _single(node: Any) -> str | None:
    """The text of a node that is one column or one function of columns."""
    if hasattr(node, "operator") or str(node).isdecimal():
        return None
    return show_names(f" {node}").strip()


def _check_node(node: Any) -> None:
    if not hasattr(node, "operator"):
        return
    symbol, parts = node.operator.symbol, [_single(arg) for arg in node.args]
    if symbol in ("^", "**") and parts[0] and str(node.args[1]) != "1":
        raise InputError(
            f"In a formula {parts[0]}{symbol}{node.args[1]} is no power: it would be read as "
            f"{parts[0]} alone. Write I({parts[0]}**{node.args[1]})."
        )
    if symbol in (":", "*") and parts[0] and parts[0] == parts[-1] and len(parts) == 2:
        raise InputError(
            f"In a formula {parts[0]}{symbol}{parts[0]} is no square: it would be read as "
            f"{parts[0]} alone. Write I({parts[0]}**2)."
        )
    if symbol == "-" and parts[-1] and parts[-1].startswith("offset("):
        raise InputError("A minus removes a term. To subtract an offset, write + offset(-x).")
    for arg in node.args:
        _check_node(arg)


def check_operators(hidden: str) -> None:
    """Refuse what formulaic, like R, drops in silence. `hidden` is text that it has read."""
    _check_node(DefaultFormulaParser().get_ast(hidden))


def check_bar(hidden: str, unit: str | None) -> None:
    """``y ~ x + 1|unit`` would make the unit's id a covariate of the zero part."""
    match = re.search(r"(?P<sign>[~+])\s*1\s*\|\s*(?P<group>[\w.]+)\s*$", hidden)
    if match is None:
        return
    group = show_names(match["group"])
    if group.casefold() == unit.casefold() if unit else match["sign"] == "+":
        raise InputError(
            f"Without brackets, 1|{group} would make {group} a term of the zero part. "
            f"{_RANDOM_INTERCEPT.replace('UNIT', group)}."
        )
