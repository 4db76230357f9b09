"""A titled table with notes, as results show themselves in a terminal or a notebook."""

import html
import math
import sys
from collections.abc import Iterable
from typing import Any

import pandas as pd

BLANK = "–"
_DECIMALS = {"rhat": 3, "ess": 0, "pareto_k": 2, "gof_p": 4, "coverage": 3, "psrf": 4, "mpsrf": 4}
_LOG_SCALE = ("log_", "elpd", "dic", "aic", "bic", "harmonic")
_IN_ASCII = {"τ": "tau", "γ": "gamma", "α": "alpha", "λ": "lambda", "χ": "chi", "²": "2", "→": "->"}
_IN_ASCII |= {"±": "+/-", "–": "-", "×": "x"}


def printable(text: str) -> str:
    """With whatever standard output cannot encode spelled in ASCII."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    for sign, spelling in _IN_ASCII.items():
        if sign in text and not sign.encode(encoding, "ignore"):
            text = text.replace(sign, spelling)
    return text.encode(encoding, "backslashreplace").decode(encoding)


class _Label(str):
    def __str__(self) -> str:
        return printable(super().__str__())


def labels(texts: Iterable[str]) -> pd.Series:
    """A column of our own words that has the same values everywhere, and prints on any console."""
    texts = list(texts)
    if all(printable(text) == text for text in texts):
        return pd.Series(texts)
    return pd.Series([_Label(text) for text in texts], dtype=object)


def number(value: Any, column: str = "") -> str:
    """Four significant digits, or fixed decimals where differences matter more than size."""
    if value is None or value is pd.NA or (isinstance(value, float) and math.isnan(value)):
        return BLANK
    if not isinstance(value, float):
        return str(value)
    if column in _DECIMALS:
        return f"{value:.{_DECIMALS[column]}f}"
    if column.startswith(_LOG_SCALE):
        return f"{value:.2f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"


def formatted(table: pd.DataFrame) -> pd.DataFrame:
    cells = {
        name: [number(value, str(name)) for value in column.tolist()]
        for name, column in table.items()
    }
    return pd.DataFrame(cells, index=table.index.rename(None))


def as_text(title: str, table: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    with pd.option_context("display.max_colwidth", None):
        body = formatted(table).to_string(index=not isinstance(table.index, pd.RangeIndex))
    return "\n\n".join(filter(None, [title, body, "\n".join(notes)]))


def for_console(title: str, table: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    return printable(as_text(title, table, notes))


def as_html(title: str, table: pd.DataFrame, notes: Iterable[str] = ()) -> str:
    with pd.option_context("display.max_colwidth", None):
        body = formatted(table).to_html(index=not isinstance(table.index, pd.RangeIndex), border=0)
    after = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<div><p><strong>{html.escape(title)}</strong></p>{body}{after}</div>"


def json_ready(value: Any) -> Any:
    """Plain JSON values, with None for what is not finite."""
    if isinstance(value, dict):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if hasattr(value, "item"):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or value is pd.NA or isinstance(value, str | int):
        return None if value is pd.NA else value
    return str(value)
