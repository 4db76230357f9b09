"""From the scores of single counts to a backtest's tables and its verdict."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...panel.panel import labelled_as
from .clustered_errors import FEWEST_PERIODS, panel_error


def summary(scores: pd.DataFrame, baseline: pd.DataFrame) -> dict[str, float]:
    """Of one horizon."""
    difference = scores["log_score"] - baseline["log_score"]
    return {
        "rows": len(scores),
        "log_score": scores["log_score"].sum(),
        "log_score_se": panel_error(scores["log_score"]),
        "log_score_diff": difference.sum(),
        "log_score_diff_se": panel_error(difference),
        "rps": scores["rps"].mean(),
        "rps_se": panel_error(scores["rps"]) / len(scores),
        "coverage": scores["count"].between(scores["lower"], scores["upper"]).mean(),
        "coverage_50": scores["count"].between(scores["lower_50"], scores["upper_50"]).mean(),
        "wis": scores["wis"].mean(),
    }


def by_horizon(scores: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each horizon and model. Differences are from the first model."""
    baseline, rows = next(iter(scores.values())), []
    for horizon in baseline.index.unique("horizon"):
        for name, table in scores.items():
            figures = summary(table.loc[horizon], baseline.loc[horizon])
            rows.append({"model": name, "horizon": horizon} | figures)
    return pd.DataFrame(rows)


def sentences(scores: Mapping[str, pd.DataFrame], order: list[str]) -> Iterator[str]:
    """From the scores one step ahead."""
    best = summary(scores[order[0]], scores[order[0]])
    if best["coverage"] < 0.95 - max(0.03, 3 * (0.95 * 0.05 / best["rows"]) ** 0.5):
        yield (
            f"The 95% intervals of {order[0]} hold only {best['coverage']:.0%} of the held-out "
            "counts: those periods differ from the earlier ones in a way that it does not capture."
        )
    if len(order) > 1:
        lead = summary(scores[order[0]], scores[order[1]])
        difference, error = lead["log_score_diff"], lead["log_score_diff_se"]
        noise = "" if difference > 2 * error else ", which is within noise"
        yield (
            f"{order[0]} forecasts best: its log score beats {order[1]}'s by "
            f"{difference:.1f} ± {error:.1f}{noise}."
        )
        periods = scores[order[0]].index.unique("position").size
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
        yield f"log_score_diff is from {next(iter(scores))}. Higher is better; for rps, lower."


def long_table(key_names: tuple[str, str], scores: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    joined = pd.concat(scores, names=["model"]).reset_index().drop(columns="position")
    joined["horizon"] = joined.pop("horizon")
    keys = dict(zip(key_names, (joined.pop("unit"), joined.pop("period")), strict=True))
    return labelled_as(keys, dict(joined.items()))
