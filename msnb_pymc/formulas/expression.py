"""The language of formula terms and --where: columns, arithmetic, comparisons, listed functions.

Text is parsed to a syntax tree, checked, and interpreted here node by node. Nothing is handed to
`eval`, so a formula from a flag, a spec or a saved fit can run nothing else.
"""

import ast
import functools
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, unknown
from ..frames import columns
from ..periods import two_columns
from .syntax import constant, dotted_name, function_name, hide_names, parse, show_names
from .term_inputs import BACK, SIDEWAYS, AnySource, Clock, Derived, Source, is_plain

_ELEMENTWISE: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("log", "log1p", "log2", "log10", "exp", "sqrt", "abs", "sin", "cos", "floor", "ceil"),
        *("minimum", "maximum"),
    )
}
# These make a whole term and are applied by the design, which remembers what they learn.
TERM_FUNCTIONS = ("C", "offset", "center", "scale", "poly", "bs", "season", "weekday")
FUNCTIONS = (*_ELEMENTWISE, "I", *BACK, *SIDEWAYS, "isna", "notna", *TERM_FUNCTIONS)
_USAGE = {
    "lag": "lag(column), or lag(column, 2) for two periods back",
    "recent": "recent(column, h), whose weights halve every h periods",
}
_YEAR_LAST = re.compile(r"\d\d?([./-](\d\d?|[A-Za-z]{3})[./-]\d\d(\d\d)?|[./]\d{4})\b")
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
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


def _jumps(node: ast.expr) -> bool:
    match node:
        case ast.Compare(ops=[_]) | ast.BinOp(op=ast.FloorDiv()):
            return True
        case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
            return not isinstance(operand, ast.Compare | ast.BoolOp | ast.BinOp)
    return function_name(node) in ("floor", "ceil")


type _Run = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Switch:
    """A part of an expression that moves in jumps: a comparison, a rounding, or a category.

    A frame with a column called `key` sets its value.
    """

    text: str
    sources: frozenset[AnySource]
    compute: _Run
    labels: tuple[str, ...] = ()  # of its values 0, 1, ..., if those are codes
    is_reported: bool = True  # false for the quotient in a remainder, which is only held still

    @property
    def key(self) -> str:
        return f"switch({self.text})"

    def __call__(self, frame: pd.DataFrame) -> np.ndarray:
        if self.key in frame:
            return frame[self.key].to_numpy()
        return np.broadcast_to(self.compute(frame), len(frame))


class Expression:
    """A checked expression, bound to the names of a frame's columns."""

    def __init__(self, tree: ast.expr, names: Iterable[str], clock: Clock | None = None) -> None:
        """With `clock`, its value is that and `tree` only names it."""
        self.text = show_names(ast.unparse(tree))
        self.sources: list[AnySource] = []
        self.switches: list[Switch] = []
        self.is_column = dotted_name(tree) is not None or function_name(tree) in BACK + SIDEWAYS
        self.has_log = False
        self._names = list(names)
        self._run = self._compile(tree) if clock is None else self._read(clock)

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

    def _read(self, source: AnySource) -> _Run:
        self.sources.append(source)
        return lambda frame: frame[source.key]

    def _compile(self, node: ast.expr) -> _Run:
        sources_before, switches_before = len(self.sources), len(self.switches)
        run = self._compile_plain(node)
        sources = frozenset(self.sources[sources_before:])
        if not (_jumps(node) and sources):
            return run
        text = show_names(ast.unparse(node))
        self.switches[switches_before:] = [Switch(text, sources, run)]  # it hides those inside it
        return self.switches[-1]

    def _remainder(self, node: ast.BinOp) -> _Run:
        before = len(self.sources)
        pair = self._numeric(np.broadcast_arrays, [node.left, node.right])
        text, sources = f"quotient of {ast.unparse(node)}", frozenset(self.sources[before:])
        quotient = Switch(text, sources, lambda f: np.floor_divide(*pair(f)), is_reported=False)
        self.switches.append(quotient)

        def run(frame: pd.DataFrame) -> np.ndarray:
            left, right = pair(frame)
            return left - right * quotient(frame) if quotient.key in frame else np.mod(left, right)

        return run

    def _compile_plain(self, node: ast.expr) -> _Run:
        if name := dotted_name(node):
            if name in ("pi", "np.pi") and name not in self._names:
                return lambda frame: np.pi
            return self._read(Source(columns.find(name, self._names)))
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
            case ast.BinOp(op=ast.Mod()):
                return self._remainder(node)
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
        if not all(dotted_name(side) or isinstance(side, ast.Constant) for side in sides[1:-1]):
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
            self._check_order(sign, right, left)
            return self._with_text(right, left, lambda a, b: compare(b, a))
        if isinstance(left, pd.Series) and isinstance(right, str):
            self._check_order(sign, left, right)
            return self._with_text(left, right, compare)
        a, b = self._number(left), self._number(right)
        return np.where(np.isnan(a) | np.isnan(b), np.nan, compare(a, b))

    def _check_order(self, sign: ast.cmpop, column: pd.Series, text: str) -> None:
        """As text, dates are in order only if they begin with the year."""
        if isinstance(sign, ast.Eq | ast.NotEq):
            return
        for value in (text, *column.dropna().iloc[:1]):
            if _YEAR_LAST.match(str(value)):
                raise InputError(
                    f"In {self.text}, dates such as {value!r} would be ordered as text, not in "
                    "time. Write them as '2019-12-31', or compare a column of years."
                )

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

    def _setting(self, name: str, given: list[ast.expr]) -> float:
        """The steps of a lag, or the half-life of `recent`."""
        value = constant(given[0]) if len(given) == 1 else None
        if name in SIDEWAYS and not given:
            return 0
        if name == "lag" and (not given or (isinstance(value, int) and 0 < value < 10**4)):
            return value or 1
        if name == "recent" and isinstance(value, int | float) and 0 < value < np.inf:
            return value
        raise InputError(f"In {self.text}, write {_USAGE.get(name, name + '(x)')}.")

    def _reaching(self, name: str, node: ast.Call) -> AnySource:
        """The source that a call of one of BACK or SIDEWAYS stands for."""
        given = [*node.args[1:], *(word.value for word in node.keywords)]
        setting = self._setting(name, given)
        if node.args and name == "lag" and (column := dotted_name(node.args[0])):
            return Source(columns.find(column, self._names), int(setting))
        inner = Expression(node.args[0], self._names) if node.args else None
        if inner is None or not inner.sources:
            raise InputError(f"In {self.text}, {name}() needs a column to work on.")
        return Derived(show_names(ast.unparse(node)), name, inner, setting)

    def _call(self, node: ast.Call) -> _Run:
        name, args = function_name(node), node.args
        if name not in FUNCTIONS:
            raise unknown("function", name or show_names(ast.unparse(node.func)), FUNCTIONS)
        if name in TERM_FUNCTIONS:
            raise InputError(f"In {self.text}, {name}() must be a term of its own in a formula.")
        if name in BACK + SIDEWAYS:
            return self._read(self._reaching(name, node))
        wanted = 2 if name in ("minimum", "maximum") else 1
        if len(args) != wanted or node.keywords:
            raise InputError(f"In {self.text}, {name}() takes {wanted} unnamed argument(s).")
        if name in ("isna", "notna"):
            if isinstance(args[0], ast.List | ast.Tuple):
                raise InputError(f"In {self.text}, {name}() takes one column, not a list.")
            inner = self._compile(args[0])
            return lambda frame: np.asarray(pd.isna(inner(frame))) == (name == "isna")
        self.has_log |= name.startswith("log")
        return self._numeric(_ELEMENTWISE.get(name, np.positive), args)


class Condition(Expression):
    """--where, on a table with these columns."""

    def __init__(self, where: str, names: Iterable[str]) -> None:
        names = list(names)
        super().__init__(parse(hide_names(where, names)), names)
        for source in self.sources:
            if not is_plain(source):
                name = source.key.partition("(")[0]
                raise InputError(f"{name}() works in formulas, not in --where.")
        self.where, self.reads = where, [source.key for source in self.sources]

    def is_false(self, known: Mapping[str, np.ndarray], size: int) -> np.ndarray:
        """Say where the `known` columns rule a row out, whatever its others hold."""
        unknown = np.full(size, np.nan, dtype=object)
        read = {name: known.get(name, unknown) for name in self.reads}
        return columns.numbers(self(pd.DataFrame(read, range(size)))) == 0


def satisfying(frame: pd.DataFrame, where: str | Condition, flag: str = "--where") -> np.ndarray:
    """Say which rows make the condition true. A comparison with an empty cell does not."""
    condition = Condition(where, frame.columns) if isinstance(where, str) else where
    used = {source.key: two_columns.plain(frame, source.key) for source in condition.sources}
    values = columns.numbers(condition(pd.DataFrame(used, index=frame.index)))
    if not np.isin(values[~np.isnan(values)], (0, 1)).all():
        raise InputError(f"{flag} needs a condition such as 'aadt > 0', not {condition.where!r}.")
    return values == 1


def select_rows(frame: pd.DataFrame, where: str | Condition) -> np.ndarray:
    """Say which rows --where keeps, which must be some."""
    if not (kept := satisfying(frame, where)).any():
        text = where if isinstance(where, str) else where.where
        raise InputError(f"No row satisfies --where {text!r}.")
    return kept
