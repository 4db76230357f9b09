"""The columns of a table of alarms, from (series, period) arrays."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from ...errors import InputError
from . import farrington as of_farrington
from .judging import Judged

_SEASONS = {"week": of_farrington.WEEKLY, "month": of_farrington.MONTHLY}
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


def farringtons(
    counts: np.ndarray, first: int, noun: str, false_alarms: float, needed: np.ndarray
) -> dict[str, Any]:
    if noun not in _SEASONS:
        raise InputError(f"--farrington is for weeks or months, and these periods are {noun}s.")
    periods = range(first, counts.shape[1])
    found = [of_farrington.farrington(counts, t, _SEASONS[noun], false_alarms) for t in periods]
    expected, threshold = np.transpose(found, (1, 2, 0))
    threshold, observed = np.maximum(threshold, needed), counts[:, first:]
    return {
        "farrington_expected": expected.ravel(),
        "farrington_threshold": _nullable(threshold, ~np.isnan(threshold), "Int64"),
        "farrington_alarm": _nullable(
            observed >= threshold, ~np.isnan(threshold + observed), "boolean"
        ),
    }
