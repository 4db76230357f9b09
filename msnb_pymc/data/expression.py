"""The language of formula terms and --where: columns, arithmetic, comparisons, listed functions.

Text is parsed to a syntax tree, checked, and interpreted here node by node. Nothing is handed to
`eval`, so a formula from a flag, a spec or a saved fit can run nothing else.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, unknown
from ..process import muted
from . import columns, limits

_ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos", "floor", "ceil"),
        *("minimum", "maximum"),
    )
}
# These make a whole term and are applied by the design, which remembers what they learn.
TERM_FUNCTIONS = ("C", "offset", "center", "scale", "poly", "bs")
FUNCTIONS = (*_ELEMENTWISE, "I", "lag", "isna", "notna", *TERM_FUNCTIONS)
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.FloorDiv: np.floor_divide,
}
_COMPARISONS: dict[type, Any] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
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


def lag_name(column: str, steps: int) -> str:
    """The name under which a frame carries a lagged column."""
    return f"lag({column}, {steps})"


def _dotted(node: ast.AST) -> str | None:
    if isinstance(node, ast.Name):
        return show_names(node.id)
    if isinstance(node, ast.Attribute) and (base := _dotted(node.value)):
        return f"{base}.{node.attr}"
    return None


def function_name(node: ast.AST) -> str | None:
    name = _dotted(node.func) if isinstance(node, ast.Call) else None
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


def _jumps(node: ast.expr) -> bool:
    match node:
        case ast.Compare(ops=[_]) | ast.BinOp(op=ast.Mod() | ast.FloorDiv()):
            return True
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
            return not isinstance(operand, ast.Compare | ast.BoolOp | ast.BinOp)
    return function_name(node) in ("floor", "ceil")


type _Run = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Source:
    """A column that an expression reads, `lag` periods back."""

    column: str
    lag: int = 0

    @property
    def key(self) -> str:
        return lag_name(self.column, self.lag) if self.lag else self.column


@dataclass(frozen=True)
class Switch:
    """A part of an expression that moves in jumps: a comparison, a rounding, or a category.

    A frame with a column called `key` sets its value.
    """

    text: str
    sources: frozenset[Source]
    compute: _Run

    @property
    def key(self) -> str:
        return f"switch({self.text})"

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        if self.key in frame:
            return frame[self.key].to_numpy()
        return np.broadcast_to(self.compute(frame), len(frame))


class Expression:
    """A checked expression, bound to the names of a frame's columns."""

    def __init__(self, tree: ast.expr, names: Iterable[str]) -> None:
        self.text = show_names(ast.unparse(tree))
        self.sources: list[Source] = []
        self.switches: list[Switch] = []
        self.is_column = _dotted(tree) is not None or function_name(tree) == "lag"
        self.has_log = False
        self._names = list(names)
        self._run = self._compile(tree)

    def __call__(self, frame: pd.DataFrame) -> pd.Series:
        """A bare column as it is; anything else as floats, with true as 1."""
        with np.errstate(all="ignore"):
            value = self._run(frame)
        if isinstance(value, pd.Series):
            return value
        values = np.broadcast_to(self._number(value), len(frame))
        return pd.Series(values, frame.index, name=self.text)

    def _number(self, value: Any) -> np.ndarray:
        if isinstance(value, str | list):
            raise InputError(f"In {self.text}, {value!r} stands where a number is needed.")
        return columns.numbers(value) if isinstance(value, pd.Series) else np.asarray(value, float)

    def _numeric(self, function: Callable[..., Any], nodes: Iterable[ast.expr]) -> _Run:
        parts = [self._compile(node) for node in nodes]
        return lambda frame: function(*(self._number(part(frame)) for part in parts))

    def _logical(self, every: bool, nodes: Iterable[ast.expr]) -> _Run:
        """And (`every`) or or. NaN is unknown, and decides nothing that the rest decide."""

        def combine(*values: np.ndarray) -> np.ndarray:
            stack = np.array(np.broadcast_arrays(*values))
            if not np.isin(stack[~np.isnan(stack)], (0, 1)).all():
                raise InputError(
                    f"In {self.text}, join comparisons with 'and' and 'or', or put each in "
                    "brackets: (a > 0) & (b > 0)."
                )
            decided = (stack == (0 if every else 1)).any(axis=0)
            return np.where(
                decided, not every, np.where(np.isnan(stack).any(axis=0), np.nan, every)
            )

        return self._numeric(combine, nodes)

    def _read(self, name: str, lag: int = 0) -> _Run:
        source = Source(columns.find(name, self._names), lag)
        self.sources.append(source)
        return lambda frame: frame[source.key]

    def _compile(self, node: ast.expr) -> _Run:
        before = len(self.sources)
        run = self._compile_plain(node)
        sources = frozenset(self.sources[before:])
        if not (_jumps(node) and sources):
            return run
        self.switches.append(Switch(show_names(ast.unparse(node)), sources, run))
        return self.switches[-1]

    def _compile_plain(self, node: ast.expr) -> _Run:
        if name := _dotted(node):
            if name in ("pi", "np.pi") and name not in self._names:
                return lambda frame: np.pi
            return self._read(name)
        match node:
            case ast.Constant() | ast.List() | ast.Tuple():
                value = constant(node)
                return lambda frame: value
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign):
                negate = isinstance(sign, ast.USub)
                return self._numeric(np.negative if negate else np.positive, [node.operand])
            case ast.UnaryOp():
                return self._numeric(lambda x: 1 - np.abs(np.sign(x)), [node.operand])
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr() as join):
                return self._logical(isinstance(join, ast.BitAnd), [node.left, node.right])
            case ast.BinOp(op=ast.BitXor()):
                raise InputError(f"Write ** for a power: {self.text.replace(' ^ ', '**')}.")
            case ast.BinOp(op=sign) if type(sign) in _ARITHMETIC:
                return self._numeric(_ARITHMETIC[type(sign)], [node.left, node.right])
            case ast.BoolOp():
                return self._logical(isinstance(node.op, ast.And), node.values)
            case ast.Compare(ops=[sign]):
                left, right = self._compile(node.left), self._compile(node.comparators[0])
                return lambda frame: self._compare(sign, left(frame), right(frame))
            case ast.Compare():
                return self._logical(True, self._links(node))
            case ast.Call():
                return self._call(node)
        raise InputError(
            f"{show_names(ast.unparse(node))!r} is not allowed. Use columns, numbers, "
            f"+ - * / ** %, comparisons, and these functions: {listing(FUNCTIONS, 99)}."
        )

    def _links(self, node: ast.Compare) -> Iterator[ast.expr]:
        sides = [node.left, *node.comparators]
        if not all(_dotted(side) or isinstance(side, ast.Constant) for side in sides[1:-1]):
            raise InputError(f"In {self.text}, join the comparisons with 'and' or 'or'.")
        for left, sign, right in zip(sides, node.ops, sides[1:], strict=False):
            yield ast.Compare(left, [sign], [right])

    def _compare(self, sign: ast.cmpop, left: Any, right: Any) -> np.ndarray:
        if isinstance(sign, ast.In | ast.NotIn) and isinstance(right, list) and right:
            equal = (self._compare(ast.Eq(), left, item) for item in right)
            found = functools.reduce(np.maximum, equal)
            return found if isinstance(sign, ast.In) else 1 - found
        if type(sign) not in _COMPARISONS:
            raise InputError(f"In {self.text}, use ==, !=, <, <=, >, >= or in [a, b].")
        compare = _COMPARISONS[type(sign)]
        if isinstance(left, str) and isinstance(right, pd.Series):
            return self._with_text(right, left, lambda a, b: compare(b, a))
        if isinstance(left, pd.Series) and isinstance(right, str):
            return self._with_text(left, right, compare)
        a, b = self._number(left), self._number(right)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))

    def _with_text(self, column: pd.Series, text: str, compare: Callable[..., Any]) -> np.ndarray:
        try:
            if column.dtype.kind in "if":
                result = compare(column, float(text))
            elif column.dtype.kind == "M":
                result = compare(column, pd.Timestamp.fromisoformat(text))
            else:
                result = compare(columns.labels(column).astype(object).map(str), text)
        except ValueError as error:
            raise InputError(
                f"In {self.text}, column {column.name!r} cannot be compared with {text!r}. "
                "Write numbers without quotes and dates as '2019-12-31'."
            ) from error
        return np.where(column.isna(), np.nan, result)

    def _call(self, node: ast.Call) -> _Run:
        name, args = function_name(node), node.args
        if name not in FUNCTIONS:
            raise unknown("function", name or show_names(ast.unparse(node.func)), FUNCTIONS)
        if name in TERM_FUNCTIONS:
            raise InputError(f"In {self.text}, {name}() must be a term of its own in a formula.")
        if name == "lag":
            column = _dotted(args[0]) if args else None
            given = [*args[1:], *(word.value for word in node.keywords)]
            steps = constant(given[0]) if given else 1
            if not column or len(given) > 1 or not isinstance(steps, int) or not 0 < steps < 10**4:
                raise InputError(
                    f"In {self.text}, write lag(column), or lag(column, 2) for two periods back. "
                    "Functions go outside: log1p(lag(column))."
                )
            return self._read(column, steps)
        wanted = 2 if name in ("minimum", "maximum") else 1
        if len(args) != wanted or node.keywords:
            raise InputError(f"In {self.text}, {name}() takes {wanted} unnamed argument(s).")
        if name in ("isna", "notna"):
            inner = self._compile(args[0])
            return lambda frame: np.asarray(pd.isna(inner(frame))) == (name == "isna")
        self.has_log |= name.startswith("log")
        return self._numeric(_ELEMENTWISE.get(name, np.positive), args)


def select_rows(frame: pd.DataFrame, where: str) -> np.ndarray:
    """Which rows make the condition true. A comparison with an empty cell does not."""
    condition = Expression(parse(hide_names(where, frame.columns)), frame.columns)
    if any(source.lag for source in condition.sources):
        raise InputError("lag() works in formulas, not in --where.")
    used = {source.column: columns.plain(frame, source.column) for source in condition.sources}
    values = columns.numbers(condition(pd.DataFrame(used, index=frame.index)))
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"--where needs a condition such as 'aadt > 0', not {where!r}.")
    if not (values == 1).any():
        raise InputError(f"No row satisfies --where {where!r}.")
    return values == 1
