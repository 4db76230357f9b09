"""Counts drawn from known parameters, on the covariates of a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError, check_choice, check_whole, listing
from ...formulas import expression
from ...formulas.formula import parse_formula
from ...frames import columns
from ...panel.building import arrange, find_roles
from ...panel.schema import Schema, add_sources, place_rows, plain_columns
from ...panel.unit_names import respelled, with_column
from ...periods import two_columns
from ..binding import bind, with_unit_effect
from ..model import Draws, Model
from ..spec import Spec, make_spec
from .simulation import replicate_counts


def _true_values(model: Model, given: Mapping[str, Any], rng: np.random.Generator) -> Draws:
    names, units = model.parameters.names, len(model.panel.units)
    for name in given:
        check_choice("parameter", name, [*names, *model.rule.latent])
    if absent := [name for name in names if name not in given]:
        raise InputError(f"Give a value for each parameter. Missing: {listing(absent, 30)}.")
    try:
        values = np.array([float(given[name]) for name in names])
        moves = {
            name: np.broadcast_to(np.asarray(given[name], dtype=float), (1, units))
            for name in model.rule.latent
            if name in given
        }
    except (TypeError, ValueError) as error:
        raise InputError(
            "Each parameter takes one number; p01 and p10 may take one for each unit."
        ) from error
    if unknown := [name for name, value in zip(names, values, strict=True) if np.isnan(value)]:
        raise InputError(f"There is no value for {listing(unknown)}. Give each a number.")
    low, high = np.array([part.scale.bounds for part in model.parameters.parts]).T
    if not (np.isfinite(values) & (low <= values) & (values <= high)).all():
        raise InputError(
            "Parameters must be finite, alpha and any sd not negative, and rho_unit from 0 to 1."
        )
    if not all(((value >= 0) & (value <= 1)).all() for value in moves.values()):
        raise InputError("p01 and p10 must lie between 0 and 1.")
    theta = model.levels.drawn(model.parameters.from_user(values)[None], rng)
    return model.new_units(theta, units, rng)._replace(**moves)


def _placeholders(size: int) -> np.ndarray:
    """Counts of every size, 0 included, so that no term in their lags is constant."""
    sizes = np.resize([1, 0, 2, 3, 0, 5, 1, 4, 10, 0, 2, 30, 7, 100, 1000, 100_000], size)
    return np.random.default_rng(0).permutation(sizes)


def _schema(spec: Spec, frame: pd.DataFrame, response: str, periods: pd.Series | None) -> Schema:
    """Return the terms as a fit to `frame` would have them, so that its estimates mean the same
    here.

    Its own counts are read only where they matter: they may be absent, or partly empty.
    """
    stand_in = _placeholders(len(frame))
    try:
        schema = bind(spec, frame.assign(**{response: stand_in}), periods).panel.schema
    except InputError:  # a term such as log(lag(y)) may hold for the real counts only
        if response not in frame:
            raise
        return bind(spec, frame, periods).panel.schema
    learning = [factor for factor in schema.factors if factor.learns_numbers]
    if not learning:
        return schema
    on_counts = [f.name for f in learning if set(f.inner.sources) & set(schema.feedback)]
    try:
        return bind(spec, frame, periods).panel.schema
    except InputError as error:
        if not on_counts:
            return schema
        raise InputError(
            f"{listing(on_counts)} takes its centre, scale or knots from the counts, and these "
            f"data cannot give them ({str(error).rstrip('.')}). Give the data that the parameters "
            "were fitted to, or write the term in fixed numbers, as I((lag(y) - 2) / 3)."
        ) from error


def draw_counts(
    spec: Spec, schema: Schema, frame: pd.DataFrame, parameters: Mapping[str, Any], seed: int | None
) -> pd.DataFrame:
    """`frame` with counts drawn for every row that has its covariates and lags."""
    check_whole("seed", 0 if seed is None else seed, 0, 2**63 - 1)
    response, rng = schema.response, np.random.default_rng(seed)
    own = np.zeros(len(frame))
    if response in frame:
        own = columns.numbers(columns.plain(frame, response))
    names = [name for name in schema.columns if name != response]
    rows = plain_columns(frame, names, "data").assign(**{response: 1})
    out = frame.drop(columns=columns.SERIES, errors="ignore")
    kept = own if schema.feedback else np.full(len(own), np.nan)
    history = np.nan_to_num(kept) if schema.feedback else kept
    drawn = find_roles(schema, add_sources(schema, rows, place_rows(schema, rows))).used
    schema = schema.admitting(rows[drawn])
    panel = arrange(schema, rows.assign(**{response: np.where(drawn, 1, history)}), drawing=True)
    model = Model(spec, panel)
    counts, states = replicate_counts(model, _true_values(model, parameters, rng), rng)[:, 0]
    all_counts = kept.copy()
    all_counts[drawn] = counts
    out[response] = columns.labels(pd.Series(all_counts, out.index))
    out["count_state"] = columns.labels(pd.Series(states, out.index[drawn]).reindex(out.index))
    out.attrs["simulated"] = True
    return out


def simulate(
    formula: str,
    data: pd.DataFrame,
    parameters: Mapping[str, Any],
    *,
    seed: int | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Draw counts from a model with known parameters.

    Parameters
    ----------
    formula : str
        The counts and their terms, as for `fit`.
    data : DataFrame
        The rows, with their covariates. The column of counts need not exist. Under ``lag(count)``,
        the first periods keep the counts that it has, or else are zero.
    parameters : dict
        A value for each name that `Fit.summary` would list. Per-unit ``p01`` and ``p10`` may be one
        number, or one for each unit in sorted order; if absent, they are drawn from their prior.
        Random effects are always drawn.
    seed : int, optional
        Makes the counts repeatable.
    **options
        Any model options of `fit`, such as ``model``, ``unit`` and ``period``.

    Returns
    -------
    DataFrame
        The rows that pass ``where``, with the drawn counts and the true ``count_state``. A row with
        an empty covariate has neither.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> truth = {"Intercept": -8.0, "log(aadt)": 0.8, "alpha": 0.3}
    >>> drawn = ms.simulate("y ~ log(aadt)", roads, truth, model="nb", seed=1)
    >>> bool((drawn["y"] >= 0).all())
    True
    """
    spec, frame = make_spec({"formula": formula, **options}), columns.tidy_frame(data)
    parsed = parse_formula(formula, frame.columns)
    spec, name = with_unit_effect(spec, parsed, frame), parsed.response_name
    response = columns.match_name(name, frame.columns) or name
    frame, periods = with_column(frame, spec.unit), None
    frame = respelled(frame, spec.unit, spec.period, response, spec.period_format, spec.where).frame
    if spec.period is not None:
        periods = two_columns.plain(frame, columns.find(spec.period, frame.columns)).dropna()
    if spec.where is not None:
        frame, spec = frame[expression.select_rows(frame, spec.where)], replace(spec, where=None)
    return draw_counts(spec, _schema(spec, frame, response, periods), frame, parameters, seed)
