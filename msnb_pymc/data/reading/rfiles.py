"""A data frame in an .rds or .RData file.

rdata parses the bytes into a tree. Only the frame's own vectors are taken from it: functions,
promises and environments are never looked at, and nothing in the file can run.
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, listing, option, unknown
from .. import columns, limits
from .encodings import redecode_frame
from .options import ReadOptions

type Node = Any  # an rdata.parser.RObject

_LATIN1 = 1 << 2  # among a string's flags
_PARTS_OF_YEAR = {"yearmon", "yearqtr"}  # zoo's: the year and a fraction
_DAYS = {"Date", "yearweek", "yearmonth", "yearquarter"}  # the last three are tsibble's


def _resolved(node: Node) -> Node:
    return node.referenced_object if node.info.type.name == "REF" else node


def _entries(node: Node | None) -> dict[str, Node]:
    """A pairlist by its tags."""
    entries = {}
    while node is not None and node.info.type.name == "LIST":
        value, rest = node.value
        if node.tag is not None:
            entries[_resolved(node.tag).value.value.decode(errors="replace")] = _resolved(value)
        node = rest
    return entries


def _text(node: Node) -> str | None:
    """As UTF-8 where R marked the encoding, and each byte as one character."""
    if node.value is None:
        return None
    raw = node.value.decode("latin-1").encode() if node.info.gp & _LATIN1 else node.value
    return raw.decode("latin-1")


def _texts(node: Node | None) -> list[Any]:
    is_text = node is not None and node.info.type.name == "STR"
    return [_text(item) for item in node.value] if node and is_text else []


def _classes(node: Node) -> set[str]:
    return set(_texts(_entries(node.attributes).get("class")))


def _moments(seconds: np.ndarray, zones: list[str], notes: list[str]) -> pd.Series:
    moments = pd.Series(pd.to_datetime(seconds, unit="s", utc=True))
    if zones and zones[0]:
        return moments.dt.tz_convert(zones[0]).dt.tz_localize(None)
    moments = moments.dt.tz_localize(None)
    times = (moments - moments.dt.normalize()).dropna()
    if times.nunique() <= 2 and (times > pd.Timedelta(hours=12)).any():
        notes.append("took times without a zone as the nearest midnight")
        return moments.dt.round("D")
    return moments


def _column(node: Node, notes: list[str]) -> pd.Series | None:
    """None for a list or a matrix."""
    kind, about, classes = node.info.type.name, _entries(node.attributes), _classes(node)
    if kind == "STR":
        return pd.Series(_texts(node))
    if kind not in ("LGL", "INT", "REAL"):
        return None
    if "integer64" in classes:  # the bits of the doubles are the integers
        whole = pd.Series(np.asarray(node.value).view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min)
    values = np.ma.filled(node.value.astype(float), np.nan)
    values = np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN
    if "factor" in classes:
        levels = pd.Series(_texts(about["levels"]), dtype=object)
        labels = levels.reindex(values - 1).to_numpy()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique()))
    if classes & _DAYS:
        return pd.Series(pd.to_datetime(np.floor(values), unit="D"))
    if "POSIXct" in classes:
        return _moments(values, _texts(about.get("tzone")), notes)
    if classes & _PARTS_OF_YEAR:
        months = np.round((values - 1970) * 12).astype("timedelta64[M]")
        return pd.Series((np.datetime64("1970-01") + months).astype("datetime64[us]"))
    whole = kind != "REAL" and not np.isnan(values).any()
    return pd.Series(values.astype(np.int64) if whole else values)


def _frame(node: Node, notes: list[str]) -> pd.DataFrame:
    about = _entries(node.attributes)
    row_names = about["row.names"]
    labels = row_names.value
    is_counted = row_names.info.type.name != "STR" and np.ma.is_masked(labels)  # c(NA, -rows)
    rows = abs(int(labels[1])) if is_counted else len(labels)
    names, kept, left_out = _texts(about.get("names")), [], []
    for name, vector in zip(names, node.value, strict=True):
        column = _column(_resolved(vector), notes)
        if column is None or len(column) != rows:
            left_out.append(name)
        else:
            kept.append(column.rename(name or ""))
    if left_out:
        notes.append(f"left out {listing(left_out)}, which hold lists or matrices")
    given = _texts(row_names)
    if "row" not in names and given and given != [str(i + 1) for i in range(rows)]:
        kept.insert(0, pd.Series(given, name="row"))
    return pd.concat(kept, axis=1)


def _choose(objects: dict[str, Node], sheet: str | int | None, notes: list[str]) -> Node:
    tables = {name: node for name, node in objects.items() if "data.frame" in _classes(node)}
    if not tables:
        raise InputError("The R file holds no data frame. Save one, as.data.frame() if need be.")
    names = list(tables)
    if sheet is not None and names != [""]:
        name = columns.match_name(str(sheet), names)
        if name is None:
            raise unknown("data frame", sheet, names)
        return tables[name]
    if len(names) > 1:
        raise InputError(
            f"The R file holds several data frames: {listing(map(repr, names), 12)}. Choose one, "
            f"as in {option('sheet', names[0])}."
        )
    if len(objects) > 1:
        notes.append(f"took the data frame {names[0]!r}")
    return tables[names[0]]


def _parse(raw: bytes, is_workspace: bool) -> Any:
    from rdata import parser

    expanded = 0

    def within_limit(expand: Callable[[Node], Any]) -> Callable[[Node], Any]:
        """R stores 1:n as three numbers, however large n is."""

        def checked(state: Node) -> Any:
            nonlocal expanded
            expanded += int(state.value[0])
            limits.check("values in sequences", expanded, limits.PANEL_CELLS, "Save it as CSV.")
            return expand(state)

        return checked

    def as_text(state: Node) -> Any:
        """as.character(numbers), also stored unexpanded. rdata misspells NA and 100000L."""
        numbers = state.value[0]
        plain = np.ma.filled(numbers.value.astype(float), np.nan)
        numbers.value = np.nan_to_num(plain)
        info, texts = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        for text, number in zip(texts, plain, strict=True):
            if np.isnan(number):
                text.value = None
            elif numbers.info.type.name == "INT":
                text.value = b"%d" % number
        return info, texts

    expanders = {
        name: within_limit(expand) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    return parser.parse_data(
        raw,
        altrep_constructor_dict=expanders | {b"deferred_string": as_text},
        extension=".rda" if is_workspace else ".rds",
    )


def read_r(raw: bytes, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    is_workspace = raw.startswith(b"RD")
    if not re.match(rb"(RD[XAB][23]\r?\n)?[XAB]\r?\n", raw):
        raise ValueError("it does not begin as one")
    try:
        root = _parse(raw, is_workspace).object
    except InputError:
        raise
    except (NotImplementedError, ValueError, KeyError) as error:
        raise InputError(
            f"The R file is damaged, or holds an object that cannot be read without R ({error}). "
            "Save the data frame alone, with saveRDS() or write.csv()."
        ) from error
    objects = {"": root}
    if is_workspace:
        objects = _entries(root)
    elif root.info.type.name == "VEC" and "data.frame" not in _classes(root):
        names = _texts(_entries(root.attributes).get("names"))
        objects = dict(zip(names, map(_resolved, root.value), strict=False))
    frame = _frame(_choose(objects, options.sheet, notes), notes)
    return redecode_frame(frame, options.encoding, notes)
