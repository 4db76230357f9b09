"""A data frame or an sts object in an .rds or .RData file.

rdata parses the bytes into a tree. Only the frame's own vectors are taken from it: functions,
promises and environments are never looked at, and nothing in the file can run.
"""

import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...errors import InputError, listing, unknown
from ...frames import columns
from ...periods.zones import as_local
from ..options import ReadOptions
from . import archive, sts
from .encodings import redecode_frame
from .rnodes import Node, classes, entries, numbers, resolved, texts

SIGNATURE = rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\x00{3}[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n"
_DEEPEST_LIST = 4
_PARTS_OF_YEAR = {"yearmon", "yearqtr"}  # zoo's: the year and a fraction
_DAYS = {"Date", "yearweek", "yearmonth", "yearquarter"}  # the last three are tsibble's


def _moments(seconds: np.ndarray, zones: list[str], notes: list[str]) -> pd.Series:
    """Read R's times. Without a zone R shows local time, and the file does not say where
    that was.
    """
    moments = pd.Series(pd.to_datetime(seconds, unit="s", utc=True))
    if zones and zones[0]:
        return moments.dt.tz_convert(zones[0]).dt.tz_localize(None)
    return as_local(moments.dt.tz_localize(None), "times without a zone", notes)


def _undeclared(values: np.ndarray, about: dict[str, Node]) -> np.ndarray:
    """Empty the values that haven keeps from SPSS as missing."""
    declared = np.isin(values, numbers(about["na_values"]) if "na_values" in about else [])
    if "na_range" in about:
        low, high = numbers(about["na_range"])
        declared |= (low <= values) & (values <= high)
    return np.where(declared, np.nan, values)


def _column(node: Node, notes: list[str]) -> pd.Series | None:
    """None for a list or a matrix."""
    kind, about, kinds = node.info.type.name, entries(node.attributes), classes(node)
    if kind == "STR":
        declared = texts(about.get("na_values"))
        return pd.Series([None if text in declared else text for text in texts(node)])
    if kind not in ("LGL", "INT", "REAL"):
        return None
    if "integer64" in kinds:  # the bits of the doubles are the integers
        whole = pd.Series(np.asarray(node.value).view(np.int64), dtype="Int64")
        return whole.mask(whole == np.iinfo(np.int64).min)
    values = _undeclared(numbers(node), about)
    if "factor" in kinds:
        levels = pd.Series(texts(about["levels"]), dtype=object)
        labels = levels.reindex(values - 1).to_numpy()
        return pd.Series(pd.Categorical(labels, levels.dropna().unique()))
    if kinds & _DAYS:
        return pd.Series(pd.to_datetime(np.floor(values), unit="D"))
    if "POSIXct" in kinds:
        return _moments(values, texts(about.get("tzone")), notes)
    if kinds & _PARTS_OF_YEAR:
        months = np.round((values - 1970) * 12).astype("timedelta64[M]")
        return pd.Series((np.datetime64("1970-01") + months).astype("datetime64[us]"))
    return pd.Series(values)


def _frame(node: Node, notes: list[str]) -> pd.DataFrame:
    about = entries(node.attributes)
    row_names = about["row.names"]
    labels = row_names.value
    is_counted = row_names.info.type.name != "STR" and np.ma.is_masked(labels)  # c(NA, -rows)
    rows = abs(int(labels[1])) if is_counted else len(labels)
    names, kept, left_out = texts(about.get("names")), [], []
    for name, vector in zip(names, node.value, strict=True):
        column = _column(resolved(vector), notes)
        if column is None or len(column) != rows:
            left_out.append(name)
        else:
            kept.append(column.rename(name or ""))
    if left_out:
        notes.append(f"left out {listing(left_out)}, which hold lists or matrices")
    given = texts(row_names)
    if "row" not in names and given and given != [str(i + 1) for i in range(rows)]:
        kept.insert(0, pd.Series(given, name="row"))
    return pd.concat(kept, axis=1)


def _members(node: Node) -> dict[str, Node]:
    """Give the members of a plain list, by name or else by number.

    A fitted model's list has a class.
    """
    if node.info.type.name != "VEC" or classes(node) - {"list"}:
        return {}
    names = texts(entries(node.attributes).get("names")) or [""] * len(node.value)
    return {name or str(at + 1): resolved(node.value[at]) for at, name in enumerate(names)}


def _tables(objects: dict[str, Node], depth: int = _DEEPEST_LIST) -> dict[str, Node]:
    """Find the tables, also those in lists, such as study$counts."""
    tables = {}
    for name, node in objects.items():
        if classes(node) & {"data.frame", *sts.CLASSES}:
            tables[name] = node
        elif depth:
            inner = _tables(_members(node), depth - 1)
            tables |= {f"{name}${key}" if name else key: table for key, table in inner.items()}
    return tables


def _choose(objects: dict[str, Node], sheet: str | int | None, notes: list[str]) -> Node:
    tables = _tables(objects)
    if not tables:
        raise InputError("The R file holds no data frame. Save one, as.data.frame() if need be.")
    last = [path.rpartition("$")[2] for path in tables]
    short = {
        name if last.count(name) == 1 else path: tables[path]
        for name, path in zip(last, tables, strict=True)
    }
    if sheet is not None and list(tables) != [""]:
        name = columns.match_name(str(sheet), tables | short)
        if name is None:
            raise unknown("data frame", sheet, list(short))
        return (tables | short)[name]
    outermost = {name: node for name, node in tables.items() if name in objects}
    if len(outermost or tables) > 1:
        raise archive.several("The R file holds several data frames", list(short))
    [(name, node)] = (outermost or tables).items()
    if len(objects) > 1 or not outermost:
        notes.append(f"took the data frame {name!r}")
    return node


def _parse(raw: bytes, is_workspace: bool) -> Any:
    from rdata import parser

    expanded = 0

    def sequence(name: bytes, state: Node) -> Any:
        """R stores 1:n as three numbers, however large n is. rdata cuts a falling one short."""
        nonlocal expanded
        size, first, step = state.value
        expanded += int(size)
        limits.check("values in sequences", expanded, limits.PANEL_CELLS, "Save it as CSV.")
        info, values = parser.DEFAULT_ALTREP_MAP[name](state)
        return info, (first + step * np.arange(int(size))).astype(values.dtype)

    def as_text(state: Node) -> Any:
        """as.character(numbers), also stored unexpanded. rdata misspells NA and 100000L."""
        source = state.value[0]
        plain = numbers(source)
        source.value = np.nan_to_num(plain)
        info, spelled = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
        for text, number in zip(spelled, plain, strict=True):
            if np.isnan(number):
                text.value = None
            elif source.info.type.name == "INT":
                text.value = b"%d" % number
        return info, spelled

    expanders = {
        name: partial(sequence, name) if name.startswith(b"compact") else expand
        for name, expand in parser.DEFAULT_ALTREP_MAP.items()
    }
    return parser.parse_data(
        raw,
        altrep_constructor_dict=expanders | {b"deferred_string": as_text},
        extension=".rda" if is_workspace else ".rds",
    )


def read_r(raw: bytes, options: ReadOptions, notes: list[str], as_links: bool) -> pd.DataFrame:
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
    objects = entries(root) if is_workspace else {"": root}
    if as_links:  # an sts object has them, whatever else was saved with it
        objects = {k: v for k, v in objects.items() if classes(v) & sts.CLASSES} or objects
    node = _choose(objects, options.sheet, notes)
    if classes(node) & sts.CLASSES:
        frame = sts.neighbours(node) if as_links else sts.counts(node, options, notes)
    else:
        frame = _frame(node, notes)
    return redecode_frame(frame, options.encoding, notes)
