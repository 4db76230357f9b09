"""Expected counts from covariates alone."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ... import made_by
from ...errors import listing
from ...formulas.covariates import Cells
from ...frames import columns
from ...inference import budget, streams
from ...inference.calibrating import Calibration
from ...inference.results.averages import INTERVAL, centre
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from ...models.typical import typical_rows
from ...notes import Kind, Note, with_notes
from ...panel import unit_names
from ...panel.schema import prepare_rows
from .fitted_range import extrapolations


class Summary(NamedTuple):
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def task(posterior: Posterior) -> budget.Task:
    return budget.WIDE_EXPECTED if posterior.unbounded else budget.EXPECTED


def caveats(posterior: Posterior) -> list[Note]:
    notes = posterior.shortfall(task(posterior))
    if posterior.model.rule.remembers and posterior.model.panel.schema.feedback:
        text = (
            "These are long-run means with the lagged count held fixed. They ignore what that "
            "count says about the state, so they are too low just after a positive count and too "
            "high after a zero. forecast allows for it."
        )
        notes.append(Note(Kind.ASSUMPTION, text))
    if terms := posterior.model.levels.terms:
        text = (
            f"These are means over the effects of {listing(term.name for term in terms)}, as for a "
            "level that is new. They use no known level's own effect; forecast and screen do."
        )
        notes.append(Note(Kind.ASSUMPTION, text))
    return notes


def plausible_theta(posterior: Posterior) -> np.ndarray:
    """Return the shared parameters alone, which are all that a typical unit's mean reads."""
    return posterior.plausible(posterior.allowance(task(posterior)), with_effects=False)


def summarise(posterior: Posterior, values: np.ndarray, is_ratio: bool = False) -> Summary:
    """Of values computed at `plausible_theta`, along the first axis."""
    lower, upper = np.quantile(values, INTERVAL, axis=0)
    estimate = values[0] if posterior.is_point else centre(values, is_ratio or posterior.unbounded)
    # At an extreme of the function, nearly all draws around an estimate fall on one side of it.
    return Summary(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def expected_counts(posterior: Posterior, cells: Cells) -> pd.DataFrame:
    theta = plausible_theta(posterior)

    def of_rows(chunk: np.ndarray) -> np.ndarray:
        values = typical_rows(posterior.model, theta, cells.at(chunk))
        return np.column_stack(summarise(posterior, values))

    parts = streams.mapped(of_rows, streams.chunks(cells.shape[0], len(theta)), "Expected counts")
    table = np.concatenate([np.zeros((0, 3)), *parts])
    return pd.DataFrame(table, columns=["mean", "lower", "upper"])


class Predictions(NamedTuple):
    posterior: Posterior
    rows: pd.DataFrame  # as the user gave them
    table: pd.DataFrame  # with the same labels
    notes: list[Note]

    def beside_rows(self) -> pd.DataFrame:
        """Put the user's columns first. One that shares a result's name gets an underscore."""
        rows = self.rows.rename(columns={name: f"{name}_" for name in self.table})
        return pd.concat([rows, self.table], axis=1)


def _with_calibration_error(table: pd.DataFrame, posterior: Posterior) -> pd.DataFrame:
    """Widen the intervals by the error of any calibration factor, on the log scale."""
    calibration = Calibration.of(posterior.estimate.info)
    if calibration is None:
        return table
    added = np.log(calibration.interval[1] / calibration.factor)
    lower, upper = (
        np.hypot(np.log(table[end] / table["mean"]), added) for end in ("lower", "upper")
    )
    return table.assign(lower=table["mean"] / np.exp(lower), upper=table["mean"] * np.exp(upper))


def predict_rows(posterior: Posterior, data: pd.DataFrame | None) -> Predictions:
    """Predict for a tidy frame, or for the fitted rows."""
    panel, notes = posterior.model.panel, caveats(posterior)
    schema = panel.schema.for_typical_means()
    if data is None:
        rows, usable = panel.frame, panel.used
    else:
        rows = prepare_rows(schema, unit_names.as_fitted(data, schema.unit, panel.units))
        usable = schema.complete(rows)
        notes += extrapolations(panel, rows[usable])
    table = expected_counts(posterior, schema.encode(rows[usable])).set_axis(rows.index[usable])
    table = _with_calibration_error(table, posterior)
    if data is None:
        return Predictions(posterior, rows.loc[usable, schema.columns], table, notes)
    return Predictions(posterior, data, table.reindex(rows.index), notes)


def predict(fit: Fit, data: pd.DataFrame | None = None) -> pd.DataFrame:
    """Give the expected count for each row's covariates.

    This is the long-run mean of a typical unit. It averages over any zero state and random effects.
    It uses no unit's own history; for that, use `forecast` or `screen`. A warning names values that
    lie outside the fitted range.

    Parameters
    ----------
    fit : Fit
        A fitted model, from `fit` or `load`.
    data : DataFrame, optional
        The rows to predict, with the columns that the formula reads. By default they are the fitted
        rows.

    Returns
    -------
    DataFrame
        The ``mean`` of each row, and a 95% interval for that mean (``lower``, ``upper``), with the
        index of `data`. A row with an empty cell gets NaN. With random effects, ``mean`` is a
        posterior median.

    Examples
    --------
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> list(ms.predict(fit, pd.DataFrame({"aadt": [20_000, 40_000]})))
    ['mean', 'lower', 'upper']
    """
    found = predict_rows(posterior_of(fit), None if data is None else columns.tidy_frame(data))
    table = found.table.set_axis(getattr(data, "index", found.table.index))
    table.attrs[made_by.KEY] = made_by.MadeBy("predict", lambda: found)
    return with_notes(table, found.notes)
