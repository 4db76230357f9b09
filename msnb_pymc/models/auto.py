"""The models that `auto` mixes, written out from the user's formula.

A long panel gets three that learn each unit's level and the state of an outbreak from recent
counts. A short one has too little past for that, and gets random intercepts. Only the formula, the
panel's shape, and whether it has neighbours and zeros decide.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..formulas.factors import Factor
from ..formulas.formula import quoted
from ..formulas.term_inputs import is_plain
from ..frames import columns
from .model import Model

CHOSEN = ("spread", "dispersion", "transitions", "p01", "p10", "initial", "integrate")
_LONG = 20  # periods to fit on
_ENOUGH_FOR_SPREAD = 8
_FEWEST_ZEROS = 10  # with fewer, only the prior would say how often the zero state comes
_CROWD = 4  # fewer units have no overall level beside their own
_MOST_SIZES = 2
_BETWEEN_UNITS = 0.9  # of a column's variance, if it is to describe the unit


class _Words(NamedTuple):
    """Of the user's formula and panel."""

    formula: str
    response: str
    seasons: list[str]  # for the spread parts, once a whole cycle has been seen
    sizes: list[str]  # terms that describe the unit, such as log(population)
    year: float  # in periods
    has_neighbours: bool
    has_crowd: bool
    has_zeros: bool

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


def _words(model: Model, periods: int) -> _Words:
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
    return _Words(
        formula=str(replace(schema.formula, zero=None)),
        response=quoted(schema.formula.response),
        seasons=[quoted(text) for text in seasons if periods >= int(year)],
        sizes=list(dict.fromkeys(sizes))[:_MOST_SIZES],
        year=float(np.clip(year, 6, 104)),
        has_neighbours=schema.neighbours is not None,
        has_crowd=len(np.unique(panel.row_unit[rows])) >= _CROWD,
        has_zeros=int((panel.known[:, :periods] == 0).sum()) >= _FEWEST_ZEROS,
    )


def _sum(*terms: str) -> str:
    return " + ".join(terms) or "1"


def _spread(words: _Words, source: str, more: list[str]) -> list[str]:
    """From the unit itself, from its neighbours, and from everywhere."""
    arriving = _sum(*words.sizes, *words.seasons, *more)
    return [
        f"{source} ~ {_sum(*words.seasons, *more)}",
        *[f"neighbour_mean({source}) ~ {arriving}"] * words.has_neighbours,
        *[f"overall(lag({words.response})) ~ {arriving}"] * words.has_crowd,
    ]


def _long(words: _Words) -> dict[str, dict[str, Any]]:
    """All add spread to a background. Rates that multiply past counts overshoot in outbreaks."""
    lag, year = f"lag({words.response})", words.year
    own, near, recent, everywhere = words.own, words.near, words.recent, words.everywhere
    switching = {
        "model": "msnb",
        "p01": _sum(*words.sizes, *near(1), *everywhere(recent(1)), own(year)),
        "p10": _sum(*words.sizes, own(2), *near(1)),
    }
    dispersion = _sum(own(2), *everywhere(recent(1)))
    # How fast the epidemic grows, and how the unit's past year compares with everyone's.
    now, lately = everywhere(lag, recent(2)) or (f"log(0.1 + {lag})", own(2))
    growth = [f"I({now} - {lately})"]
    standing = [f"I({own(year)} - {usual})" for usual in everywhere(recent(year))]
    forms: dict[str, dict[str, Any]] = {
        "lag": {"formula": words.formula, "spread": _spread(words, lag, [])},
        "growth": {
            "formula": words.formula,
            "spread": _spread(words, recent(1), growth + standing),
            "dispersion": dispersion,
        },
        "level": {
            "formula": _sum(words.formula, *standing),
            "spread": _spread(words, recent(0.5), standing),
            "dispersion": dispersion,
        },
    }
    kind = switching if words.has_zeros else {"model": "nb"}
    return {label: _at_the_mode(form | kind) for label, form in forms.items()}


def _at_the_mode(form: dict[str, Any]) -> dict[str, Any]:
    """With priors that hold its many slopes in."""
    priors = {"transitions": "Normal(0, 1.5)"} if "p01" in form else {}
    if any(not text.endswith("~ 1") for text in form["spread"]):
        priors["spread"] = "Normal(0, 1)"
    if "dispersion" in form:
        priors["dispersion"] = "Normal(0, 1)"
    return {"model": form["model"], **form, "method": "map", "priors": priors}


def _short(words: _Words, periods: int) -> dict[str, dict[str, Any]]:
    suffix = "+ri" * words.has_crowd
    forms = {
        "nb": {"model": f"nb{suffix}", "formula": words.formula},
        "switching": {"model": f"msnb+pooled{suffix}", "formula": words.formula},
    }
    if periods >= 4:
        history = _sum(words.formula, words.own(2), *words.near(2))
        forms["recent"] = {"model": "nb", "formula": history, "dispersion": words.own(2)}
    if periods >= _ENOUGH_FOR_SPREAD:
        spread = _spread(words, words.recent(0.5), [])
        forms["lag"] = _at_the_mode({"model": "nb", "formula": words.formula, "spread": spread})
    return forms


def members(model: Model, held_out: int) -> dict[str, dict[str, Any]]:
    """The options that set each apart, by a word. `model` has the user's formula and panel."""
    schema, periods = model.panel.schema, model.panel.counts.shape[1] - held_out
    if schema.unit is None or schema.period is None or periods < 2:
        raise InputError("auto needs --unit, --period and at least two periods to fit on.")
    words = _words(model, periods)
    return _long(words) if periods >= _LONG else _short(words, periods)
