"""What `auto` reads from the user's formula and panel, in the words of the formula language."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulas.factors import Factor
from ...formulas.formula import Term, is_offset, quoted
from ...formulas.term_inputs import is_plain
from ...frames import columns
from ..model import Model

_FEWEST_ZEROS = 10  # with fewer, only the prior would say how often the zero state comes
_BUSY = 5  # a median count from which zeros are no state of their own
_CROWD = 4  # fewer units have no overall level beside their own
_MOST_SIZES = 2
_BETWEEN_UNITS = 0.9  # of a column's variance, if it is to describe the unit
_TWO_PAIRS = 8  # periods in a cycle that can bear a second harmonic


class Words(NamedTuple):
    """Of the user's formula and panel."""

    formula: str
    response: str
    seasons: list[str]  # once a whole cycle has been seen
    finer_seasons: list[str]  # the same, with a second harmonic
    covariates: list[str]  # terms that change in time, but for those and what reads the counts
    sizes: list[str]  # terms that describe the unit, such as log(population)
    year: float  # in periods
    periods: int  # to fit on
    has_neighbours: bool
    has_crowd: bool
    has_zeros: bool  # enough for a zero state
    is_busy: bool
    moves: bool  # a unit's last count says more about its next than its mean does

    def recent(self, half_life: float) -> str:
        return f"recent({self.response}, {half_life:.3g})"

    def own(self, half_life: float) -> str:
        return f"log(0.1 + {self.recent(half_life)})"

    def near(self, half_life: float) -> list[str]:
        return [f"log(0.1 + neighbour_mean({self.recent(half_life)}))"] * self.has_neighbours

    def everywhere(self, *sources: str) -> list[str]:
        return [f"log(0.01 + overall({source}))" for source in sources] * self.has_crowd


def _is_seasonal(factor: Factor, period: str) -> bool:
    if factor.function == "season":
        return True
    sources = factor.inner.sources
    of_period = bool(sources) and all(source.key == period for source in sources)
    return of_period and factor.name.removeprefix("np.").startswith(("sin(", "cos("))


def _describes_units(factor: Factor, model: Model, rows: np.ndarray) -> bool:
    if (
        factor.levels is not None
        or factor.width > 1
        or not all(map(is_plain, factor.inner.sources))
    ):
        return False
    values = pd.Series(columns.numbers(factor.inner(model.panel.frame[rows])))
    means = values.groupby(model.panel.row_unit[rows]).transform("mean")
    return bool(means.var() > _BETWEEN_UNITS * values.var() > 0)


def _finer(text: str, factor: Factor, model: Model) -> str:
    clock = factor.clock
    if clock is None or factor.width > 2 or model.panel.schema.cycle(clock) < _TWO_PAIRS:
        return quoted(text)
    return "season(pairs=2)" if clock.length is None else f"season({clock.length:g}, 2)"


def _is_covariate(term: Term, model: Model, rows: np.ndarray) -> bool:
    panel, schema = model.panel, model.panel.schema
    factors = [schema.count.factors[text] for text in term]
    sources = [source for factor in factors for source in factor.inner.sources]
    read = {name for source in sources for name in source.columns}
    if is_offset(term) or not read or read & {schema.response, schema.period}:
        return False
    by_unit = panel.frame.loc[rows, sorted(read)].groupby(panel.row_unit[rows])
    of_units = any(_describes_units(factor, model, rows) for factor in factors)
    return not of_units and bool((by_unit.nunique() > 1).any(axis=None))


def _moves(history: np.ndarray) -> bool:
    logs = pd.DataFrame(np.log1p(history).T)
    return bool((logs.diff() ** 2).mean().sum() < logs.var(ddof=0).sum())


def words_of(model: Model, periods: int) -> Words:
    panel, schema = model.panel, model.panel.schema
    assert schema.calendar is not None and schema.period is not None
    rows, design = panel.used & (panel.row_period < periods), schema.count
    alone = {term[0]: design.factors[term[0]] for term in schema.formula.count if len(term) == 1}
    seasons = [text for text, factor in alone.items() if _is_seasonal(factor, schema.period)]
    sizes = [
        quoted(text.removeprefix("offset(")[:-1] if factor.function == "offset" else text)
        for text, factor in alone.items()
        if _describes_units(factor, model, rows)
    ]
    cycle = max((schema.cycle(one.clock) for one in alone.values() if one.clock), default=0)
    year = cycle or schema.calendar.year_length or periods / 2
    formula = replace(schema.formula, zero=None)
    if periods < int(year):  # part of a cycle would pass for a trend, and run on
        terms = tuple(term for term in formula.count if not set(term) & set(seasons))
        formula, seasons = replace(formula, count=terms or ((),)), []
    counts = panel.known[:, :periods]
    is_busy = bool(np.median(counts[counts >= 0]) >= _BUSY)
    covariates = [term for term in schema.formula.count if _is_covariate(term, model, rows)]
    return Words(
        formula=str(formula),
        response=quoted(schema.formula.response),
        seasons=list(map(quoted, seasons)),
        finer_seasons=[_finer(text, alone[text], model) for text in seasons],
        covariates=[":".join(map(quoted, term)) for term in covariates],
        sizes=list(dict.fromkeys(sizes))[:_MOST_SIZES],
        year=float(np.clip(year, 6, 104)),
        periods=periods,
        has_neighbours=schema.neighbours is not None,
        has_crowd=len(np.unique(panel.row_unit[rows])) >= _CROWD,
        has_zeros=int((counts == 0).sum()) >= _FEWEST_ZEROS and not is_busy,
        is_busy=is_busy,
        moves=_moves(panel.history[:, :periods]),
    )


def added(*terms: str) -> str:
    return " + ".join(terms) or "1"
