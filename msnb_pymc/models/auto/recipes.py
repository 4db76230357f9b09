"""The models that `auto` mixes, written out from the user's formula.

A long panel, or one whose levels move, gets models that learn each unit's level and the state of
an outbreak from recent counts. A short and steady one has too little past for that, and gets random
intercepts. Only the formula, the neighbours and what the counts are like decide.
"""

from typing import Any, NamedTuple

from ...errors import InputError
from ..model import Model
from . import direct
from .wording import Words, added, words_of

CHOSEN = ("spread", "dispersion", "transitions", "p01", "p10", "initial", "integrate")
_LONG, _LONG_IF_MOVING = 20, 10  # periods to fit on
_ENOUGH_FOR_SPREAD = 8


class Recipe(NamedTuple):
    options: dict[str, Any]  # those of `fit` that set a member apart
    later: list[dict[str, Any]] | None = None  # of a direct member: its terms at horizon 2, 3, ...


def _spread(words: Words, source: str, more: list[str]) -> list[str]:
    """From the unit itself, from its neighbours, and from everywhere."""
    arriving = added(*words.sizes, *words.seasons, *more)
    return [
        f"{source} ~ {added(*words.seasons, *more)}",
        *[f"neighbour_mean({source}) ~ {arriving}"] * words.has_neighbours,
        *[f"overall(lag({words.response})) ~ {arriving}"] * words.has_crowd,
    ]


def _long(words: Words) -> dict[str, dict[str, Any]]:
    """All add spread to a background. Rates that multiply past counts overshoot in outbreaks."""
    lag, year = f"lag({words.response})", words.year
    own, near, recent, everywhere = words.own, words.near, words.recent, words.everywhere
    switching = {
        "model": "msnb",
        "p01": added(*words.sizes, *near(1), *everywhere(recent(1)), own(year)),
        "p10": added(*words.sizes, own(2), *near(1)),
    }
    dispersion = added(own(2), *everywhere(recent(1)))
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
            "formula": added(words.formula, *standing),
            "spread": _spread(words, recent(0.5), standing),
            "dispersion": dispersion,
        },
    }
    if words.is_busy:  # direct members do better. Without a year's seasons, growth must serve
        kept = "lag" if words.periods >= year else "growth"
        forms = {kept: forms[kept]}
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


def _short(words: Words) -> dict[str, dict[str, Any]]:
    suffix = "+ri" * words.has_crowd
    forms = {
        "nb": {"model": f"nb{suffix}", "formula": words.formula},
        "switching": {"model": f"msnb+pooled{suffix}", "formula": words.formula},
    }
    if words.periods >= 4:
        history = added(words.formula, words.own(2), *words.near(2))
        forms["recent"] = {"model": "nb", "formula": history, "dispersion": words.own(2)}
    if words.periods >= _ENOUGH_FOR_SPREAD:
        spread = _spread(words, words.recent(0.5), [])
        forms["lag"] = _at_the_mode({"model": "nb", "formula": words.formula, "spread": spread})
    return forms


def _same_rows(model: Model) -> dict[str, str]:
    """A direct member reads fewer columns than the others, but needs their units and periods."""
    frame, schema = model.panel.frame, model.panel.schema
    empty = frame.loc[frame[schema.response].notna(), schema.columns].isna().any()
    filled = [f"notna(`{name}`)" for name in empty.index[empty]]
    given = [f"({model.spec.where})"] * bool(model.spec.where)
    return {"where": " and ".join(given + filled)} if filled else {}


def members(model: Model, held_out: int) -> dict[str, Recipe]:
    """By a word. `model` has the user's formula and panel."""
    schema, periods = model.panel.schema, model.panel.counts.shape[1] - held_out
    if schema.unit is None or schema.period is None or periods < 2:
        raise InputError("auto needs --unit, --period and at least two periods to fit on.")
    words = words_of(model, periods)
    if periods < (_LONG_IF_MOVING if words.moves else _LONG):
        return {label: Recipe(options) for label, options in _short(words).items()}
    recipes = {label: Recipe(options) for label, options in _long(words).items()}
    for label, (first, *later) in direct.terms_by_horizon(words).items():
        options = {"model": "nb", **first, "method": "map", "priors": direct.priors(words)}
        recipes[label] = Recipe(options | _same_rows(model), later)
    return recipes
