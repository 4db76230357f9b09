"""Values that lie outside those that a model was fitted to."""

from collections.abc import Iterator

import pandas as pd

from ...formulas.term_inputs import is_plain
from ...frames import columns
from ...notes import Kind, Note
from ...panel.panel import Panel

_EXTRAPOLATED = (
    "The prediction there is an extrapolation, and may be wrong by more than its interval."
)
_UNCHECKED = "The published SPF is applied as it stands, but your sites cannot check it there."


def extrapolations(panel: Panel, rows: pd.DataFrame) -> Iterator[Note]:
    """Name the rows in which a column of numbers leaves its fitted range.

    What is only exposure, such as a length in an offset, scales a prediction at any value. But a
    published SPF is all offset, and its columns' range is that over which it was checked.
    """
    schema, fitted = panel.schema.for_typical_means(), panel.frame[panel.used]
    is_published = not schema.count.names
    doubt = _UNCHECKED if is_published else _EXTRAPOLATED
    factors = [one for one in schema.factors if is_published or one.function != "offset"]
    sources = (source for one in factors if one.levels is None for source in one.inner.sources)
    for name in dict.fromkeys(source.key for source in sources if is_plain(source)):
        if fitted[name].dtype.kind not in "if" or rows[name].dtype.kind not in "if":
            continue
        lowest, highest = fitted[name].min(), fitted[name].max()
        is_outside = ((rows[name] < lowest) | (rows[name] > highest)).to_numpy()
        if is_outside.any():
            text = (
                f"{name} is outside the fitted range of {lowest:,.6g} to {highest:,.6g} in "
                f"{columns.rows_text(rows.index, is_outside, rows[name])}. {doubt}"
            )
            yield Note(Kind.ASSUMPTION, text)
