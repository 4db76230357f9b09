"""What `auto` takes from the user's formula and panel, as text for its members' formulas."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...formulas.factors import Factor
from ...formulas.formula import Term, is_offset, quoted, term_name
from ...formulas.syntax import show_names
from ...formulas.term_inputs import is_plain
from ...frames import columns
from ...panel.panel import Panel
from ..model import Model

_FEWEST_ZEROS = 10  # with fewer, only the prior would say how often the zero state comes
_BUSY = 5  # a median count from which zeros are no state of their own
_CROWD = 4  # fewer units have no overall level beside their own
_MOST_SIZES = 2
_BETWEEN_UNITS = 0.9  # of a column's variance, if it is to describe the unit
_TWO_PAIRS = 8  # periods in a cycle that can bear a second harmonic


class Ingredients(NamedTuple):
    formula: str  # without the `unused` terms
    response: str
    exposure: str | None  # the exponential of the offsets
    seasons: list[str]  # those of which the data cover a whole cycle
    finer_seasons: list[str]  # the same, with a second harmonic
    covariates: list[str]  # the other terms that change in time and read no counts
    lasting: list[str]  # those of them that are numbers and have long varied, as expressions
    covariate_sds: dict[str, float]  # of their columns, by name
    sizes: list[str]  # terms that describe the unit, such as log(population)
    year: float  # in periods
    periods: int  # to fit on
    has_neighbours: bool
    has_crowd: bool
    has_zeros: bool  # enough for a zero state
    is_busy: bool
    moves: bool  # a unit's last count says more about its next than its mean does
    unused: list[str]  # a warning for each term that no member has

    def rate(self, average: str, plus: float = 1) -> str:
        """Write the log of an average of past counts over the same average of the exposure.

        `average` has {} in the place of the column, as in ``recent({}, 2)``.
        """
        counts = average.format(self.response)
        log = f"log1p({counts})" if plus == 1 else f"log({plus} + {counts})"
        if self.exposure is None:
            return log
        return f"({log} - {self.log_exposure(average)})"

    def log_exposure(self, average: str) -> str:
        exposure = average.format(self.exposure)
        if "neighbour" in average:  # an island has none
            return f"log(maximum({exposure}, 1e-12))"
        return f"log({exposure})"


def added(*terms: str) -> str:
    return " + ".join(terms) or "1"


def _columns_read(factor: Factor) -> set[str]:
    return {name for source in factor.inner.sources for name in source.columns}


def _cycle(factor: Factor, panel: Panel) -> float:
    """Return the length of a factor's cycle in periods, or 0 if it is no season."""
    if factor.clock:
        return panel.schema.cycle(factor.clock)
    is_wave = factor.name.removeprefix("np.").startswith(("sin(", "cos("))
    if not is_wave or _columns_read(factor) != {panel.schema.period}:
        return 0
    wave = factor.inner(panel.frame).groupby(panel.row_period).first()
    # A wave's two neighbours add up to its value times twice the cosine of one step.
    cosine = ((wave.shift(1) + wave.shift(-1)) / (2 * wave)).median()
    return round(2 * np.pi / np.arccos(cosine), 6) if -1 <= cosine < 1 else 0


def _year(panel: Panel, cycles: list[float]) -> float:
    """Take the longest season that the data cover, else any, else the calendar's year."""
    calendar, periods = panel.schema.calendar, panel.counts.shape[1]
    assert calendar is not None
    covered = [cycle for cycle in cycles if int(cycle) <= periods]
    return max(covered or cycles, default=calendar.year_length or periods / 2)


def _is_plain_number(factor: Factor) -> bool:
    return factor.levels is None and factor.width == 1 and all(map(is_plain, factor.inner.sources))


def _describes_units(factor: Factor, model: Model, rows: np.ndarray) -> bool:
    if not _is_plain_number(factor):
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
    """A trend is none, since the recent counts already carry it."""
    panel, schema = model.panel, model.panel.schema
    factors = [schema.count.factors[text] for text in term]
    read = {name for factor in factors for name in _columns_read(factor)}
    smooth = [one for one in factors if one.levels is None and not one.switches]
    is_trend = any(schema.period in _columns_read(one) for one in smooth)
    if is_offset(term) or not read or schema.response in read or is_trend:
        return False
    if any(_describes_units(factor, model, rows) for factor in factors):
        return False
    by_unit = panel.frame.loc[rows, sorted(read)].groupby(panel.row_unit[rows])
    return bool((by_unit.nunique() > 1).any(axis=None))


def _exposure(model: Model) -> str | None:
    schema = model.panel.schema
    offsets = [one for one in schema.count.offsets if schema.response not in _columns_read(one)]
    logs = [one.name.removeprefix("offset") for one in offsets if one.inner.sources]
    if len(logs) == 1 and logs[0].startswith("(log(") and logs[0].count("(") == 2:
        inside, _, rest = logs[0].removeprefix("(log(").partition(")")
        if rest == ")":
            return inside
    return f"exp({added(*logs)})" if logs else None


def _moves(history: np.ndarray) -> bool:
    logs = pd.DataFrame(np.log1p(history).T)
    return bool((logs.diff() ** 2).mean().sum() < logs.var(ddof=0).sum())


def find_ingredients(model: Model) -> Ingredients:
    """Read them from a model of the user's formula, on the rows that the members are to fit."""
    panel, schema, design = model.panel, model.panel.schema, model.panel.schema.count
    rows, periods = panel.used, panel.counts.shape[1]
    cycles = {text: _cycle(factor, panel) for text, factor in design.factors.items()}
    terms, unused = list[Term](), list[str]()
    for term in schema.formula.count:
        cycle = int(max((cycles[text] for text in term), default=0))
        if cycle <= periods:
            terms.append(term)
            continue
        unused.append(
            f"auto leaves out {term_name(term)}: its cycle is {cycle} periods, and there are only "
            f"{periods} to fit on. Part of a cycle cannot be told from a trend."
        )
    if schema.formula.zero is not None:
        unused.append("auto leaves out the formula's part after |, and chooses its own for zeros.")
    alone = {term[0]: design.factors[term[0]] for term in terms if len(term) == 1}
    seasons = [text for text in alone if cycles[text]]
    covariates = [term for term in terms if _is_covariate(term, model, rows)]
    main_effects = [term for term in covariates if len(term) == 1 and design.has_intercept]
    named = [at for term in main_effects for at in design.term_columns[term]]
    early = panel.frame[rows & (panel.row_period < periods // 2)]
    numbers = [text for (text,) in main_effects if _is_plain_number(alone[text])]
    lasting = [show_names(f" {text}") for text in numbers if alone[text].inner(early).nunique() > 1]
    sizes = [
        quoted(text)
        for text, factor in alone.items()
        if factor.function != "offset" and _describes_units(factor, model, rows)
    ]
    is_busy = bool(np.median(panel.known[panel.seen]) >= _BUSY)
    return Ingredients(
        formula=str(replace(schema.formula, count=tuple(terms) or ((),), zero=None)),
        response=quoted(schema.formula.response),
        exposure=_exposure(model),
        seasons=list(map(quoted, seasons)),
        finer_seasons=[_finer(text, alone[text], model) for text in seasons],
        covariates=[":".join(map(quoted, term)) for term in covariates],
        lasting=[re.sub(r"^(scale|center)\(", "I(", text.strip()) for text in lasting],
        covariate_sds={design.names[at]: float(design.scale[at]) for at in named},
        sizes=sizes[:_MOST_SIZES],
        year=float(np.clip(_year(panel, [one for one in cycles.values() if one]), 6, 104)),
        periods=periods,
        has_neighbours=schema.neighbours is not None,
        has_crowd=len(np.unique(panel.row_unit[rows])) >= _CROWD,
        has_zeros=int((panel.known == 0).sum()) >= _FEWEST_ZEROS and not is_busy,
        is_busy=is_busy,
        moves=_moves(panel.history),
        unused=unused,
    )
