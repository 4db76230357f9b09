"""The outcomes that a formula names, their weights, and a model of each on the same rows."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError, listing
from ...formulas import expression
from ...formulas.outcomes import Several
from ...frames import columns
from ...models.spec import Spec
from ...notes import Kind, Note

_MOST_OUTCOMES = 12


class Outcomes(NamedTuple):
    """The columns of counts, and what one event of each is worth in their sum."""

    names: list[str]
    weights: np.ndarray
    is_weighted: bool
    formula: Several

    def spec_of(self, name: str, spec: Spec) -> Spec:
        return replace(spec, formula=self.formula.formula_of(name))

    @property
    def as_written(self) -> str:
        return f"mvbind({', '.join(map(columns.as_term, self.names))}) ~{self.formula.terms}"

    def sum_in_words(self) -> str:
        """Write the sum, as in ``4,900,000 × KA + 7,400 × O``."""
        if not self.is_weighted:
            return " + ".join(self.names)
        pairs = zip(self.names, self.weights, strict=True)
        return " + ".join(f"{weight:,.10g} × {name}" for name, weight in pairs if weight)


def _weight(name: str, value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number < math.inf:
        raise InputError(
            f"The weight of {name} must be a number of 0 or more, not {value!r}. Write it without "
            f"commas or a currency, as in --weight {name}=4900000."
        )
    return number


def read_outcomes(
    several: Several, data: pd.DataFrame, weight: Mapping[str, Any] | None
) -> Outcomes:
    """Find the outcomes' columns. If any has a weight, those without one weigh nothing."""
    names = [columns.find(name, data.columns) for name in several.names]
    if len(set(names)) < len(names):
        raise InputError(f"mvbind({', '.join(names)}) names an outcome twice. Name each once.")
    if len(names) > _MOST_OUTCOMES:
        raise InputError(f"mvbind() takes at most {_MOST_OUTCOMES} outcomes. Join some of them.")
    if not weight:
        return Outcomes(names, np.ones(len(names)), False, several)
    if not isinstance(weight, Mapping):
        raise InputError(f'weight takes a dictionary, such as {{"{names[0]}": 4900000}}.')
    weights = np.zeros(len(names))
    for given, value in weight.items():
        name = columns.match_name(given, names)
        if name is None:
            raise InputError(
                f"--weight {given} names no outcome of the formula, which has {listing(names, 12)}."
            )
        weights[names.index(name)] = _weight(name, value)
    if not weights.any():
        raise InputError("Every weight is 0. Give at least one outcome a weight above 0.")
    return Outcomes(names, weights, True, several)


def refuse_weights(weight: Mapping[str, Any] | None) -> None:
    """Refuse weights for a formula with one outcome."""
    if weight:
        raise InputError(
            "--weight is for the outcomes of mvbind(). Name them in the formula, as in "
            '"mvbind(KA, B, C, O) ~ ...", or as in "mvbind(count) ~ ..." for one.'
        )


def with_shared_gaps(
    data: pd.DataFrame, outcomes: Outcomes, where: str | None
) -> tuple[pd.DataFrame, list[Note]]:
    """Empty every outcome in the rows that lack any, and refuse an outcome with no event."""
    counts = pd.DataFrame({name: columns.plain(data, name) for name in outcomes.names})
    kept = np.ones(len(data), bool) if where is None else expression.select_rows(data, where)
    is_partial = counts.isna().any(axis=1) & counts.notna().any(axis=1)
    for name, column in counts[kept].items():
        if column.isna().all() or not np.nansum(columns.numbers(column.mask(is_partial))):
            raise InputError(
                f"The outcome {name} has no crashes in the rows used, so nothing can be learned of "
                "it. Take it out of mvbind(), or join it with another kind in count --kind."
            )
    if not is_partial[kept].any():
        return data, []
    text = (
        f"Only some of the outcomes have a count in "
        f"{columns.rows_text(data.index, is_partial.to_numpy() & kept)}. Those rows were left out "
        "for all outcomes. Write 0 where there was no crash."
    )
    emptied = {name: column.mask(is_partial) for name, column in counts.items()}
    return data.assign(**emptied), [Note(Kind.DATA, text)]
