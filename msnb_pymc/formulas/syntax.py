"""From the text of a term or a condition to a syntax tree, with awkward column names hidden."""

import ast
import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import limits
from ..errors import InputError
from ..process import muted

_QUOTED = re.compile(r"""(`[^`]*`|Q\((?:'[^']*'|"[^"]*")\)|'[^']*'|"[^"]*")""")
_ALIAS = re.compile(r"\bq_((?:[0-9a-f]{2})+)_q\b")


def _alias(name: str) -> str:
    return f"q_{name.encode(errors='replace').hex()}_q"


def hide_names(text: str, names: Iterable[str] = ()) -> str:
    """Replace quoted column names, and unquoted `names` that need it, by plain identifiers."""
    limits.check("characters in a formula", len(text), limits.FORMULA_CHARACTERS, "Shorten it.")
    awkward = [
        name
        for name in sorted(names, key=len, reverse=True)
        if re.fullmatch(r"\w[\w. ]*", name)
        and not name.isidentifier()
        and re.search("[^\\d. ]", name)
    ]
    pieces = _QUOTED.split(text)
    for i, piece in enumerate(pieces):
        if i % 2 and piece[0] in "`Q":
            pieces[i] = _alias(piece[1:-1] if piece[0] == "`" else piece[3:-2])
        elif i % 2 == 0:
            for name in awkward:
                pattern = rf"(?<![\w.]){re.escape(name)}(?![\w.])"
                pieces[i] = re.sub(pattern, lambda m: _alias(m[0]), pieces[i], flags=re.IGNORECASE)
    steps = [(c in "([{") - (c in ")]}") for piece in pieces[::2] for c in piece]
    depth = int(np.cumsum([0, *steps]).max())
    limits.check("nested brackets", depth, limits.FORMULA_NESTING, "Compute the column first.")
    return " ".join("".join(pieces).splitlines())


def show_names(text: str) -> str:
    """Undo `hide_names`, with backticks where a name with spaces stands in a longer expression."""

    def restore(match: re.Match[str]) -> str:
        name = bytes.fromhex(match[1]).decode(errors="replace")
        bare = match[0] == text or all(part.isidentifier() for part in name.split("."))
        return name if bare else f"`{name}`"

    return _ALIAS.sub(restore, text)


def dotted_name(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return show_names(node.id)
    if isinstance(node, ast.Attribute) and (base := dotted_name(node.value)):
        return f"{base}.{node.attr}"
    return None


def function_name(node: ast.AST) -> str | None:
    name = dotted_name(node.func) if isinstance(node, ast.Call) else None
    return name and name.removeprefix("np.")


def parse(text: str) -> ast.expr:
    """The tree of text that has been through `hide_names`."""
    try:
        with muted():
            tree = ast.parse(text.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        raise InputError(
            f"Cannot read {show_names(text)!r}. Test equality with ==, put text in quotes, and "
            "put a column name that has spaces or signs in backticks: `lane width`."
        ) from error
    level: list[ast.AST] = [tree]
    for _ in range(4 * limits.FORMULA_NESTING):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    if level:
        raise InputError("An expression is nested too deeply. Compute the column first.")
    return tree


def constant(node: ast.expr) -> Any:
    """The number, text or list of them that `node` spells."""
    if isinstance(node, ast.List | ast.Tuple):
        return [constant(item) for item in node.elts]
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        if not isinstance(value := constant(node.operand), str | list):
            return -value
    elif isinstance(node, ast.Constant) and isinstance(node.value, int | float | str):
        if isinstance(node.value, int) and node.value > 10**30:
            raise InputError("A number in the formula is too large.")
        return node.value
    raise InputError(f"Expected a number or quoted text, not {show_names(ast.unparse(node))}.")
