"""What each covariate does to the expected count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.interpreting.effects import Effects
from ...inference.results.description import is_simulated
from .. import model_words, words
from ..result import Column, Context, Result, Style, Table, interval

SUBJECT = Effects
_IN_CONSOLE = 40
_MEASURES = [
    Column(
        "step_ratio",
        "Rate ratio",
        "The expected count after the step, over that before it.",
        Style.RATIO,
    ),
    Column(
        "elasticity",
        "Elasticity",
        "The % change in the count for 1% more of the variable.",
        Style.RATIO,
    ),
    Column(
        "rate_ratio", "", "The expected count after the change, over that before it.", Style.NUMBER
    ),
    Column(
        "marginal_effect",
        "Marginal effect",
        "The change in the count for one unit more, or for the change of category.",
        Style.NUMBER,
    ),
]
_INTERVALS = [interval(one, f"{one.name}_lower", f"{one.name}_upper") for one in _MEASURES]
_METHOD = (
    "The effects come from {model} Each variable is changed in every row, with the others as they "
    "were, and the expected counts are averaged. These are associations, which need not be causes."
)


def keys(effects: Effects) -> dict[str, Any]:
    return model_words.keys_of(effects.posterior.model)


def _answer(rows: pd.DataFrame, what: str) -> Iterator[str]:
    is_clear = (rows["step_ratio_lower"] > 1) | (rows["step_ratio_upper"] < 1)
    if not is_clear.any():
        yield f"No variable has a clear effect on {what}: every 95% interval includes no change."
        return
    row = rows.loc[np.log(rows["step_ratio"][is_clear]).abs().idxmax()]
    ratio, lower, upper = row[["step_ratio", "step_ratio_lower", "step_ratio_upper"]]
    yield (
        f"Of these changes, {row['variable']} {row['shown']} has the largest clear effect: it goes "
        f"with {abs(ratio - 1):.0%} {'more' if ratio > 1 else 'fewer'} {what} (rate ratio "
        f"{ratio:.2f}, 95% interval {lower:.2f} to {upper:.2f})."
    )


def describe(effects: Effects, context: Context) -> Result:
    posterior, table = effects.posterior, effects.table
    what = words.counted(posterior.model.panel.schema.response, context, "events")
    steps = table["step"].map("{:+,.10g}".format)
    rows = table.assign(shown=steps.where(table["step"].notna(), table["change"].map(str)))
    variable = Column("variable", "Variable", "The column that is changed.")
    shown = [variable, Column("shown", "Change"), _MEASURES[0], _INTERVALS[0], _MEASURES[1]]
    shown += [_INTERVALS[1], _MEASURES[3]]
    sheet = [
        variable,
        Column("change", "", "The change for rate_ratio: one unit more, or another category."),
        Column("step", "", "The change for step_ratio. It is empty where that is of category."),
        *_MEASURES,
        *_INTERVALS,
    ]
    notes = [f"{one.heading}: {one.meaning}" for one in _MEASURES if one.heading]
    return Result(
        name="effects",
        title=f"Effects on {what}",
        answer=list(_answer(rows, what)),
        parts=[Table("What each variable does", rows, shown, notes, _IN_CONSOLE)],
        sheets=[Table("Effects", table, sheet)],
        data=words.about_panel(posterior.model.panel),
        method=[_METHOD.format(model=model_words.fitted(posterior))],
        simulated=is_simulated(posterior),
    )
