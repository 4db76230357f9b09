"""Expected counts for rows that the user describes, such as a site's design alternatives."""

from collections.abc import Iterator
from typing import Any

from ...analysis.interpreting.expected import Predictions
from ...errors import listing
from ...inference.calibrating import Calibration
from ...inference.results.description import is_simulated
from .. import model_words, words
from ..result import Column, Context, Result, Style, Table, interval

SUBJECT = Predictions
_IN_CONSOLE, _ON_A_PAGE = 30, 10
_METHOD = (
    "The predictions come from {model} Each is the long-run mean of a typical site with that row's "
    "features, and uses no site's own record. Its interval is for that mean, not for the count "
    "that will happen. Differences between rows are associations in the data, which need not be "
    "what a change of design would cause."
)
_AS_GIVEN = "A published SPF does not say how sure it is, so the intervals leave its own error out."


def keys(predictions: Predictions) -> dict[str, Any]:
    return model_words.keys_of(predictions.posterior.model)


def _answer(predictions: Predictions, what: str, noun: str) -> Iterator[str]:
    known = predictions.table.dropna(subset="mean")
    if known.empty:
        yield "No row has all the columns that the formula needs."
    elif len(known) == 1:
        mean, lower, upper = map(words.count, known.iloc[0][["mean", "lower", "upper"]])
        yield f"About {mean} {what} are predicted in a {noun} (95% interval {lower} to {upper})."
    else:
        lowest, highest = map(words.count, (known["mean"].min(), known["mean"].max()))
        yield (
            f"Of the {len(known):,} rows, the lowest is predicted to have {lowest} {what} in a "
            f"{noun}, and the highest {highest}."
        )
    read = predictions.posterior.model.panel.schema.columns
    if unread := [name for name in predictions.rows.select_dtypes("number") if name not in read]:
        yield f"These columns are not in the formula, and so change nothing: {listing(unread)}."
    if calibration := Calibration.of(predictions.posterior.estimate.info):
        yield str(calibration)


def describe(predictions: Predictions, context: Context) -> Result:
    posterior, panel = predictions.posterior, predictions.posterior.model.panel
    what = words.counted(panel.schema.response, context, "crashes")
    noun, rows = words.Periods.of(panel).noun, predictions.beside_rows()
    meaning = f"The {what} predicted in a {noun} at a typical site with these features."
    mean = Column("mean", "Predicted", meaning, Style.COUNT)
    figures = [mean, interval(mean, "lower", "upper")]
    given = [Column(name, name, "From your file.") for name in rows.columns[:-3]]
    method = [_METHOD.format(model=model_words.fitted(posterior))]
    if not panel.schema.count.names:
        method.append(_AS_GIVEN)
    shown = [*given[:_ON_A_PAGE], *figures]
    return Result(
        name="predictions",
        title=f"Predicted {what} for the rows that you gave",
        answer=list(_answer(predictions, what, noun)),
        parts=[Table("The predictions", rows, shown, [f"Predicted: {meaning}"], _IN_CONSOLE)],
        sheets=[Table("Predictions", rows, [*given, *figures])],
        data=words.about_panel(panel, "site"),
        method=method,
        simulated=is_simulated(posterior),
        leads_with_warnings=True,
    )
