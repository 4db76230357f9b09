"""The columns of a table of alarms, from (series, period) arrays."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...errors import InputError
from . import farrington as of_farrington
from .judging import Judged

_SEASONS = {"week": of_farrington.WEEKLY, "month": of_farrington.MONTHLY}
_NEARLY_ALL = 0.95
_RECENT = 4  # the periods that --min-cases is about


def too_few(counts: np.ndarray, first: int, least: int) -> np.ndarray:
    """Return the cases that each period from `first` on needs, to make `least` of late."""
    padded = np.pad(np.nan_to_num(counts), ((0, 0), (_RECENT - 1, 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, _RECENT, axis=1)
    return least - windows[:, first:, :-1].sum(axis=2)


def _nullable(values: np.ndarray, is_known: np.ndarray, kind: str) -> Any:
    return (
        pd.Series(np.where(is_known, values, 0).ravel()).astype(kind).where(is_known.ravel()).array
    )


def own_columns(found: Judged, needed: np.ndarray, with_clusters: bool) -> dict[str, Any]:
    threshold, is_judged = np.maximum(found.threshold, needed), ~np.isnan(found.expected)
    is_shared = ~np.isnan(found.cluster) & (found.observed >= needed)
    values = {
        "observed": _nullable(found.observed, ~np.isnan(found.observed), "Int64"),
        "expected": found.expected.ravel(),
        "threshold": _nullable(threshold, is_judged, "Int64"),
        "excess": (found.observed - found.expected).ravel(),
        "score": found.score.ravel(),
        "p_outbreak": expit(found.score).ravel(),
        "alarm": _nullable((found.observed >= threshold) | is_shared, is_judged, "boolean"),
    }
    if with_clusters:
        values["cluster"] = _nullable(found.cluster, is_shared, "Int64")
    return values


def _with_sums(counts: np.ndarray, members: np.ndarray, t: int) -> np.ndarray:
    """Add the sums of the units that have a count in period `t`, up to it.

    A sum is unknown in an earlier period that lacks much of those units.
    """
    counts = counts[:, : t + 1]
    is_known, members = ~np.isnan(counts), members * ~np.isnan(counts[:, t])
    sizes = (np.nansum(counts, axis=1) + 0.5) / is_known.sum(axis=1).clip(1)
    is_whole = (members * sizes) @ is_known > _NEARLY_ALL * (members @ sizes)[:, None]
    return np.vstack([counts, np.where(is_whole, members @ np.nan_to_num(counts), np.nan)])


def farringtons(
    counts: np.ndarray,
    members: np.ndarray,
    first: int,
    noun: str,
    false_alarms: float,
    needed: np.ndarray,
) -> dict[str, Any]:
    if noun not in _SEASONS:
        raise InputError(f"--farrington is for weeks or months, and these periods are {noun}s.")
    found, observed = [], []
    for t in range(first, counts.shape[1]):
        series = _with_sums(counts, members, t)
        found.append(of_farrington.farrington(series, t, _SEASONS[noun], false_alarms))
        observed.append(series[:, t])
    expected, threshold = np.transpose(found, (1, 2, 0))
    threshold, now = np.maximum(threshold, needed), np.transpose(observed)
    return {
        "farrington_expected": expected.ravel(),
        "farrington_threshold": _nullable(threshold, ~np.isnan(threshold), "Int64"),
        "farrington_alarm": _nullable(now >= threshold, ~np.isnan(threshold + now), "boolean"),
    }
