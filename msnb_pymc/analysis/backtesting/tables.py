"""From the scores of single counts to a backtest's tables and its verdict."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from ...panel.panel import labelled_as
from .clustered_errors import FEWEST_PERIODS, panel_error

LARGE = 10  # a forecast's mean, above which whole numbers no longer flatter its intervals


def _covered(scores: pd.DataFrame, suffix: str = "") -> float:
    return scores["count"].between(scores[f"lower{suffix}"], scores[f"upper{suffix}"]).mean()


def _relative(scores: pd.DataFrame, name: str) -> float:
    baseline = scores[f"baseline_{name}"].sum()
    return scores[name].sum() / baseline if baseline else np.nan


def summary(scores: pd.DataFrame, other: pd.DataFrame) -> dict[str, float]:
    """Summarise the scores of one horizon.

    `other` is the model from which differences are taken, on the same rows.
    """
    difference = scores["log_score"] - other["log_score"].reindex(scores.index)
    large = scores[scores["mean"] > LARGE]
    return {
        "rows": len(scores),
        "log_score": scores["log_score"].sum(),
        "log_score_se": panel_error(scores["log_score"]),
        "log_score_diff": difference.sum(),
        "log_score_diff_se": panel_error(difference),
        "rps": scores["rps"].mean(),
        "rps_se": panel_error(scores["rps"]) / len(scores),
        "coverage": _covered(scores),
        "coverage_50": _covered(scores, "_50"),
        "wis": scores["wis"].mean(),
        "wis_log": scores["wis_log"].mean(),
        "relative_wis": _relative(scores, "wis"),
        "relative_wis_log": _relative(scores, "wis_log"),
        "rows_large": len(large),
        "coverage_large": _covered(large),
    }


def by_horizon(scores: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each horizon and model. Differences are from the first model."""
    first, rows = next(iter(scores.values())), []
    for horizon in first.index.unique("horizon"):
        for name, table in scores.items():
            if horizon in table.index:
                figures = summary(table.loc[horizon], first.loc[horizon])
                rows.append({"model": name, "horizon": horizon} | figures)
    return pd.DataFrame(rows)


def ranked(scores: Mapping[str, pd.DataFrame], horizon: int) -> list[str]:
    """Return the models that have every count at that horizon, the best first."""
    tables = {name: one.loc[horizon] for name, one in scores.items() if horizon in one.index}
    rows = max(map(len, tables.values()))
    sums = pd.Series({k: one["log_score"].sum() for k, one in tables.items() if len(one) == rows})
    return list(sums.sort_values(ascending=False, kind="stable").index)


def _too_narrow(name: str, scores: pd.DataFrame, where: str) -> Iterator[str]:
    large = scores[scores["mean"] > LARGE]
    for rows, what in ((scores, "held-out counts"), (large, f"counts forecast above {LARGE}")):
        if len(rows) and _covered(rows) < 0.95 - max(0.03, 3 * (0.95 * 0.05 / len(rows)) ** 0.5):
            yield (
                f"The 95% intervals of {name} hold only {_covered(rows):.0%} of the {what}{where}: "
                "those periods differ from the earlier ones in a way that it does not capture."
            )
            return


def _at_one_horizon(
    scores: Mapping[str, pd.DataFrame], horizon: int, lead: str | None, where: str
) -> Iterator[str]:
    order = ranked(scores, horizon)
    best, judged = scores[order[0]].loc[horizon], lead or order[0]
    yield from _too_narrow(judged, scores[judged].loc[horizon], where)
    if (relative := _relative(scores[judged].loc[horizon], "wis")) > 1:
        yield f"{judged} has {relative:.2f} times the wis of a forecast of no change{where}."
    if len(order) > 1:
        ahead = summary(best, scores[order[1]].loc[horizon])
        difference, error = ahead["log_score_diff"], ahead["log_score_diff_se"]
        noise = "" if difference > 2 * error else ", which is within noise"
        yield (
            f"{order[0]} forecasts best{where}: its log score beats {order[1]}'s by "
            f"{difference:.1f} ± {error:.1f}{noise}."
        )


def sentences(scores: Mapping[str, pd.DataFrame], lead: str | None) -> Iterator[str]:
    """The intervals that are judged are those of `lead`, or else of each horizon's best model."""
    name, first = next(iter(scores.items()))
    horizons = first.index.unique("horizon")
    for horizon in horizons:
        where = f" at horizon {horizon}" if len(horizons) > 1 else ""
        yield from _at_one_horizon(scores, horizon, lead, where)
    if len(scores) == 1:
        return
    periods = first.index.unique("position").size
    if periods == 1:
        yield (
            "One held-out period is too few to allow for shocks common to a period, so the "
            "errors cover only the choice of units, and another period may rank the models "
            f"differently. Hold out {FEWEST_PERIODS} or more if you can."
        )
    elif periods < FEWEST_PERIODS:
        yield (
            f"{periods} held-out periods are too few to measure shocks common to a period, so "
            f"the errors are rough, and widened for that. Hold out {FEWEST_PERIODS} or more "
            "if you can."
        )
    yield f"log_score_diff is from {name}. Higher is better; for rps and wis, lower."


def about_sums(totals: Mapping[str, pd.DataFrame], total: str | None) -> Iterator[str]:
    for name, table in totals.items():
        is_total = table.index.get_level_values("unit") == total
        for rows, what in ((table[is_total], total), (table[~is_total], "the regions")):
            if len(rows):
                yield (
                    f"For {what}, the 95% intervals of {name} hold {_covered(rows):.0%} of "
                    f"{len(rows):,} sums, and its 50% intervals {_covered(rows, '_50'):.0%}."
                )


def long_table(key_names: tuple[str, str], scores: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    if not scores:
        return pd.DataFrame()
    joined = pd.concat(scores, names=["model"]).reset_index().drop(columns=["position", "origin"])
    for last in joined.columns.intersection(["horizon", "as_of"]):
        joined[last] = joined.pop(last)
    keys = dict(zip(key_names, (joined.pop("unit"), joined.pop("period")), strict=True))
    return labelled_as(keys, dict(joined.items()))
