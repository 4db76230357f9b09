"""The class `sts` of R's surveillance package: counts, populations and neighbours."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ..options import ReadOptions
from .rnodes import Node, entries, numbers, resolved, texts

CLASSES = {"sts", "stsBP", "stsNC"}
# By periods in a year. Its years have 52 weeks each, as Stata's do.
_LABELS = {4: "{}Q{}", 12: "{}-{:02d}", 52: "{}w{}"}


def _matrix(node: Node) -> np.ndarray:
    return numbers(node).reshape(entries(node.attributes)["dim"].value, order="F")


def _units(observed: Node) -> list[str]:
    names = entries(observed.attributes).get("dimnames")
    given = texts(resolved(names.value[1])) if names else []
    return given or [str(at + 1) for at in range(_matrix(observed).shape[1])]


def _periods(slots: dict[str, Node]) -> pd.Index:
    epoch = numbers(slots["epoch"])
    if numbers(slots["epochAsDate"])[0]:
        return pd.to_datetime(epoch, unit="D")
    frequency, (year, part) = numbers(slots["freq"])[0], numbers(slots["start"]).round()
    if frequency != 1 and frequency not in _LABELS:
        return pd.Index(epoch)
    years, parts = np.divmod(year * frequency + part + epoch - 2, frequency)
    if frequency == 1:
        return pd.Index(years)
    spell = _LABELS[int(frequency)].format
    return pd.Index([spell(int(y), int(p) + 1) for y, p in zip(years, parts, strict=True)])


def counts(node: Node, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    """Return a row for each unit and period. The options name the columns, as for a wide table."""
    slots = entries(node.attributes)
    units, periods = _units(slots["observed"]), _periods(slots)
    names = [options.unit or "unit", options.period or "period", options.count or "count"]
    cells = [np.repeat(units, len(periods)), np.tile(periods, len(units))]
    frame = pd.DataFrame(dict(zip(names, [*cells, numbers(slots["observed"])], strict=True)))
    population = numbers(slots["populationFrac"])
    if len(population) == len(frame) and "population" not in names:
        frame["population"] = population
    notes.append(f"took an sts object as the columns {', '.join(frame.columns)}")
    return frame


def neighbours(node: Node) -> pd.DataFrame:
    """Return a labelled matrix. In the package a column holds the weights of its unit's sources."""
    slots = entries(node.attributes)
    units, weights = _units(slots["observed"]), _matrix(slots["neighbourhood"]).T.copy()
    if np.isnan(weights).all() or weights.shape != (len(units),) * 2:
        raise InputError("The sts object has no neighbourhood. Give the neighbours in a file.")
    np.fill_diagonal(weights, 0)
    weights[np.isinf(weights)] = 0  # the order of units that no path joins
    return pd.DataFrame(weights, columns=units).assign(**{"": units})[["", *units]]
