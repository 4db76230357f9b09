"""The factors of a formula's terms: what each learns from the data, and its values on any rows."""

import ast
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from .. import limits
from ..errors import InputError, listing
from ..frames import columns
from . import expression, syntax
from .term_inputs import Clock, Weekday, functions

_USAGE = {
    "C": "C(column) or C(column, reference='level')",
    "offset": "offset(log(exposure))",
    "center": "center(x)",
    "scale": "scale(x)",
    "poly": "poly(x, 2), with a degree from 1 to 20",
    "bs": "bs(x, df=4), with df from 3 to 100",
    "season": (
        "season(52) for a cycle of 52 periods, season(52, 2) for two harmonics of it (fewer than "
        "half the length), or season() for a year of the periods' calendar"
    ),
}


def level_name(value: object) -> str:
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


class Factor:
    """One expression of a term, with the levels, centre or knots that `learn` found."""

    def __init__(self, text: str, names: Iterable[str]) -> None:
        tree = syntax.parse(text)
        self.name = syntax.show_names(text)
        self.function = syntax.function_name(tree)
        self.levels: list[str] | None = None
        self.clock: Clock | None = None  # of a season or a weekday
        self._setting: Any = None
        self._state: dict[str, Any] = {}
        if isinstance(tree, ast.Call) and self.function == "season":
            self.clock = self._read_season(tree)
        elif isinstance(tree, ast.Call) and self.function == "weekday":
            if tree.args or tree.keywords:
                raise InputError(f"Cannot read {self.name}. Write weekday(): it reads --period.")
            self.clock, self.function = Weekday(), None
        elif isinstance(tree, ast.Call) and self.function in expression.TERM_FUNCTIONS:
            self._read_setting(tree)
            tree = tree.args[0]
        else:
            self.function = None
        self.inner = expression.Expression(tree, names, self.clock)

    def _read_season(self, call: ast.Call) -> Clock:
        given = dict(zip(("length", "pairs"), map(syntax.constant, call.args), strict=False))
        given |= {str(word.arg): syntax.constant(word.value) for word in call.keywords}
        length, pairs = given.get("length", np.inf), given.get("pairs", 1)
        if (
            len(given) != len(call.args) + len(call.keywords)
            or not set(given) <= {"length", "pairs"}
            or not (isinstance(length, int | float) and isinstance(pairs, int))
            or not 0 < 2 * pairs < min(length, 100)
        ):
            raise InputError(f"Cannot read {self.name}. Write {_USAGE['season']}.")
        self._setting = pairs
        return Clock(given.get("length"))

    def _waves(self, cycles: np.ndarray) -> dict[str, np.ndarray]:
        waves: dict[str, np.ndarray] = {}
        for k in range(1, self._setting + 1):
            angle, number = 2 * np.pi * (k * cycles % 1), str(k) * (k > 1)
            waves |= {f"sin{number}": np.sin(angle), f"cos{number}": np.cos(angle)}
        return waves

    def _read_setting(self, call: ast.Call) -> None:
        given = [*call.args[1:], *(word.value for word in call.keywords)]
        if given and syntax.function_name(given[0]) in ("Treatment", "contr.treatment"):
            inner: Any = given[0]
            given = [*inner.args, *(word.value for word in inner.keywords), *given[1:]]
        self._setting = syntax.constant(given[0]) if given else None
        keyword = {"C": "reference", "poly": "degree", "bs": "df"}.get(str(self.function))
        sizes = {"poly": range(1, 21), "bs": range(3, 101)}.get(str(self.function))
        if (
            not call.args
            or len(given) > (keyword is not None)
            or any(word.arg != keyword for word in call.keywords)
            or (sizes and not (isinstance(self._setting, int) and self._setting in sizes))
        ):
            raise InputError(f"Cannot read {self.name}. Write {_USAGE[str(self.function)]}.")

    @property
    def width(self) -> int:
        """The most columns that the factor makes."""
        if self.levels is not None:
            return len(self.levels)
        if self.function == "season":
            return 2 * self._setting
        return self._setting if self.function in ("poly", "bs") else 1

    @property
    def learns_numbers(self) -> bool:
        """Whether a coefficient's meaning depends on the rows that `learn` saw."""
        return self.function in ("center", "scale", "poly", "bs")

    @property
    def switches(self) -> list[expression.Switch]:
        """Those of the expression, or its category if it is computed from numbers."""
        if self.levels is None or self.inner.is_column:
            return self.inner.switches
        return [self._category]

    @property
    def _category(self) -> expression.Switch:
        sources, labels = frozenset(self.inner.sources), tuple(self.levels or ())
        return expression.Switch(self.name, sources, self._find_codes, labels)

    def learn(self, frame: pd.DataFrame) -> None:
        values = self.inner(frame)
        if self.function == "C" or (self.function is None and columns.is_category(values)):
            self._learn_levels(values)
            return
        numbers = self._finite(frame, columns.numbers(values))
        if self.function in ("center", "scale"):
            spread = numbers.std(ddof=1) if self.function == "scale" and len(numbers) > 1 else 1
            self._state = {"mean": numbers.mean(), "sd": spread or 1}
        elif self.function in ("poly", "bs"):
            if len(np.unique(numbers)) <= self._setting:
                raise InputError(f"{self.name} needs more than {self._setting} distinct values.")
            self._basis(numbers)

    def _learn_levels(self, values: pd.Series) -> None:
        limits.check(
            f"categories in {self.name}",
            values.nunique(),
            limits.DESIGN_COLUMNS,
            "For an effect of each unit, use --random-intercept.",
        )
        ordered = values.astype("category").cat.remove_unused_categories().cat.categories
        self.levels = [level_name(level) for level in ordered]
        if values.dtype == object and all(level.isdecimal() for level in self.levels):
            self.levels.sort(key=int)
        if self._setting is not None:
            reference = level_name(self._setting)
            if reference not in self.levels:
                raise InputError(
                    f"{self.name} has no level {reference!r}; it has {listing(self.levels, 20)}."
                )
            self.levels.insert(0, self.levels.pop(self.levels.index(reference)))

    def _basis(self, numbers: np.ndarray) -> np.ndarray:
        if self.function == "poly":
            return np.asarray(TRANSFORMS["poly"](numbers, self._setting, _state=self._state))
        spline = TRANSFORMS["bs"](
            numbers, self._setting, extrapolation="extend", _state=self._state
        )
        return np.column_stack(list(spline.values()))

    def _finite(self, frame: pd.DataFrame, numbers: np.ndarray) -> np.ndarray:
        if not (bad := ~np.isfinite(numbers)).any():
            return numbers
        if not self.inner.sources:
            raise InputError(f"The term {self.name} is not a finite number.")
        source = self.inner.sources[0]
        column = source.columns[0]
        advice = "Correct those rows, or leave them out with --where."
        if self.inner.has_log:
            name = column if column.isidentifier() else f"`{column}`"
            what = "An exposure" if self.function == "offset" else "The argument of a logarithm"
            advice = f'{what} must be positive. Correct those rows, or add --where "{name} > 0".'
            if function := next(functions(source), None):
                advice = f"Write log1p({function}(...)) for counts that can be zero."
        read = dict.fromkeys(repr(name) for one in self.inner.sources for name in one.columns)
        raise InputError(
            f"The term {self.name}, from column {listing(read)}, is "
            f"not finite in {columns.rows_text(frame.index, bad, frame[source.key])}. {advice}"
        )

    def codes(self, frame: pd.DataFrame) -> np.ndarray:
        """Each row's position in `levels`, or -1."""
        return self._category(frame)

    def _find_codes(self, frame: pd.DataFrame) -> np.ndarray:
        codes, found = pd.factorize(self.inner(frame))
        known = pd.Index(self.levels).get_indexer([level_name(level) for level in found])
        return np.append(known, -1)[codes]

    def usable(self, frame: pd.DataFrame) -> np.ndarray:
        """The rows on which `values` would succeed."""
        if self.levels is not None:
            return self.codes(frame) >= 0
        return np.isfinite(columns.numbers(self.inner(frame)))

    def values(self, frame: pd.DataFrame) -> Any:
        """A categorical, an array, or a dictionary of arrays, as formulaic takes them."""
        if self.levels is not None:
            codes = self.codes(frame)
            if (codes < 0).any():
                raise InputError(
                    f"{self.name} has a category that the fit has not seen, in "
                    f"{columns.rows_text(frame.index, codes < 0, self.inner(frame))}. "
                    f"It knows {listing(self.levels, 20)}."
                )
            return pd.Categorical.from_codes(codes, pd.Index(self.levels))
        numbers = self._finite(frame, columns.numbers(self.inner(frame)))
        if self.function in ("center", "scale"):
            return (numbers - self._state["mean"]) / self._state["sd"]
        if self.function == "season":
            return self._waves(numbers)
        if self.function in ("poly", "bs"):
            return dict(enumerate(self._basis(numbers).T, start=1))
        return numbers
