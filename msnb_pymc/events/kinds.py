"""Kinds of event, such as fatal and serious crashes, each counted beside the whole."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ..errors import InputError, listing, plural
from ..formulas.expression import Condition, satisfying
from ..frames import columns
from ..periods import two_columns


def check_names(kinds: Mapping[str, str], panel: pd.DataFrame) -> None:
    """Refuse a kind whose column would take the place of another."""
    for name in kinds:
        if taken := columns.match_name(name, panel.columns):
            raise InputError(
                f"--kind {name} has the name of the panel's column {taken!r}. Choose another name."
            )


def members(events: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    """Say which rows are of each kind."""
    found = {}
    for name, condition in kinds.items():
        try:
            found[name] = satisfying(events, condition, "--kind")
        except InputError as error:
            raise InputError(f"In --kind {name}: {error}") from error
    return pd.DataFrame(found, range(len(events)), dtype=bool)


def of_any_row(rows: pd.DataFrame, keys: list[np.ndarray], wanted: np.ndarray) -> pd.DataFrame:
    """An event with several rows is of a kind if any of its `wanted` rows is."""
    return rows.mul(wanted, axis=0).groupby(keys, dropna=False).transform("any")


def findings(
    events: pd.DataFrame, kinds: Mapping[str, str], rows: pd.DataFrame, counted: np.ndarray
) -> Iterator[str]:
    """Name the kinds that overlap or are empty, and the events that empty cells leave unsorted."""
    own = rows[counted]
    shared = {
        pair: int(own[list(pair)].all(axis=1).sum()) for pair in itertools.combinations(own, 2)
    }
    overlaps = [
        f"{one} and {other} share {plural(size, 'event')}"
        for (one, other), size in shared.items()
        if size
    ]
    if overlaps:
        yield (
            f"Some kinds overlap: {listing(overlaps)}. Each is counted correctly by itself, but "
            "their sum counts those events twice, so do not put both in one mvbind()."
        )
    for name in own.columns[~own.any()]:
        yield f"No counted event is of the kind {name}. Check its condition: {kinds[name]}."
    read = {name for text in kinds.values() for name in Condition(text, events.columns).reads}
    is_of_none = counted & ~rows.any(axis=1).to_numpy()
    if len(kinds) > 1 and not overlaps and 0 < is_of_none.sum() < counted.sum() / 2:
        values = (
            f"{name} {listing(two_columns.plain(events, name)[is_of_none].unique())}"
            for name in sorted(read)
        )
        yield (
            f"The kinds leave out {plural(int(is_of_none.sum()), 'event')}, with "
            f"{'; '.join(values)}. Those are in count, but in no kind's column."
        )
    for name in sorted(read):
        empty = int((is_of_none & two_columns.plain(events, name).isna().to_numpy()).sum())
        if empty:
            yield (
                f"{name} is empty for {plural(empty, 'event')}, which are in count but of no kind. "
                f'To give them one, add "or isna({columns.as_term(name)})" to its condition.'
            )
