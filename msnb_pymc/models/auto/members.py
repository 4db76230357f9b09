"""The members of the ensemble `auto`, written out from the user's formula.

A long panel, or one whose levels move, gets models that learn each unit's level and the state of
an outbreak from recent counts. A short and steady one has too little past for that, and gets random
intercepts. Only the formula, the neighbours and what the counts are like decide.
"""

from typing import Any, NamedTuple

from ..model import Model
from . import direct
from .ingredients import Ingredients, added

CHOSEN = ("spread", "dispersion", "transitions", "p01", "p10", "initial", "integrate")
_LONG, _LONG_IF_MOVING = 20, 10  # periods to fit on
_ENOUGH_FOR_RECENT, _ENOUGH_FOR_SPREAD = 4, 8


class Recipe(NamedTuple):
    options: dict[str, Any]  # those of `fit` that set a member apart
    later: list[dict[str, Any]] | None = None  # of a direct member: its terms at horizon 2, 3, ...


def _recent(half_life: float) -> str:
    return f"recent({{}}, {half_life:.3g})"


def _log_counts(given: Ingredients, own: float, near: float = 0, wide: float = 0) -> list[str]:
    """Write the log of recent counts at home, nearby and everywhere, with these half-lives."""
    terms = [given.rate(_recent(own), 0.1)]
    if given.exposure is not None:  # the count at its usual exposure, whatever the coming one is
        terms = [f"{terms[0]} + recent(log({given.exposure}), 1000)"]
    if near and given.has_neighbours:
        terms.append(given.rate(f"neighbour_mean({_recent(near)})", 0.1))
    if wide and given.has_crowd:
        terms.append(given.rate(f"overall({_recent(wide)})", 0.01))
    return [f"I({term})" for term in terms]


def _spread(given: Ingredients, average: str, more: list[str]) -> list[str]:
    """Write spread from the unit itself, from its neighbours, and from everywhere."""
    earlier = map(_recent(0.5).format, given.lasting)  # which the past counts hold already
    terms = [*given.seasons, *given.covariates, *earlier, *more]
    sources = {average: terms}
    if given.has_neighbours:
        sources[f"neighbour_mean({average})"] = given.sizes + terms
    if given.has_crowd:
        sources["overall(lag({}))"] = given.sizes + terms
    parts = []
    for source, own in sources.items():
        if given.exposure is not None:
            own = [*own, f"offset(log({given.exposure}) - {given.log_exposure(source)})"]
        parts.append(f"{source.format(given.response)} ~ {added(*own)}")
    return parts


def _at_the_mode(form: dict[str, Any]) -> dict[str, Any]:
    """Add the method, and priors that hold its many slopes in."""
    priors = {"transitions": "Normal(0, 1.5)"} if "p01" in form else {}
    if any(not text.partition("~ ")[2].startswith(("1", "offset")) for text in form["spread"]):
        priors["spread"] = "Normal(0, 1)"
    if "dispersion" in form:
        priors["dispersion"] = "Normal(0, 1)"
    return {"model": form["model"], **form, "method": "map", "priors": priors}


def _endemic_epidemic(given: Ingredients) -> dict[str, dict[str, Any]]:
    """Write the members that add spread to an endemic rate.

    Rates that multiply past counts overshoot in outbreaks.
    """
    level, standing = "{}", list[str]()
    if given.has_crowd:  # how the unit's past year compares with everyone's
        level, year = "overall({})", _recent(given.year)
        standing = [f"I({given.rate(year, 0.1)} - {given.rate(level.format(year), 0.01)})"]
    plus = 0.01 if given.has_crowd else 0.1
    now, lately = (given.rate(level.format(one), plus) for one in ("lag({})", _recent(2)))
    dispersion = added(*_log_counts(given, 2, wide=1))
    forms: dict[str, dict[str, Any]] = {
        "lag": {"formula": given.formula, "spread": _spread(given, "lag({})", [])},
        "growth": {
            "formula": given.formula,
            "spread": _spread(given, _recent(1), [f"I({now} - {lately})", *standing]),
            "dispersion": dispersion,
        },
        "level": {
            "formula": added(given.formula, *standing),
            "spread": _spread(given, _recent(0.5), standing),
            "dispersion": dispersion,
        },
    }
    if given.is_busy:  # direct members do better. Without a year's seasons, growth must serve
        kept = "lag" if given.periods >= given.year else "growth"
        forms = {kept: forms[kept]}
    kind = {"model": "nb"}
    if given.has_zeros:
        kind = {
            "model": "msnb",
            "p01": added(*given.sizes, *_log_counts(given, given.year, near=1, wide=1)),
            "p10": added(*given.sizes, *_log_counts(given, 2, near=1)),
        }
    return {label: _at_the_mode(form | kind) for label, form in forms.items()}


def _of_a_short_panel(given: Ingredients) -> dict[str, dict[str, Any]]:
    suffix = "+ri" if given.has_crowd else ""
    forms = {
        "nb": {"model": f"nb{suffix}", "formula": given.formula},
        "switching": {"model": f"msnb+pooled{suffix}", "formula": given.formula},
    }
    if given.periods >= _ENOUGH_FOR_RECENT:
        averages = [_recent(2)]
        if given.has_neighbours:
            averages.append(f"neighbour_mean({_recent(2)})")
        history = added(given.formula, *(f"I({given.rate(one, 0.1)})" for one in averages))
        dispersion = added(*_log_counts(given, 2))
        forms["recent"] = {"model": "nb", "formula": history, "dispersion": dispersion}
    if given.periods >= _ENOUGH_FOR_SPREAD:
        spread = _spread(given, _recent(0.5), [])
        forms["lag"] = _at_the_mode({"model": "nb", "formula": given.formula, "spread": spread})
    return forms


def _same_rows(model: Model) -> dict[str, str]:
    """A direct member reads fewer columns than the others, but needs their units and periods."""
    frame, schema = model.panel.frame, model.panel.schema
    empty = frame.loc[frame[schema.response].notna(), schema.columns].isna().any()
    if not empty.any():
        return {}
    conditions = [f"({model.spec.where})"] if model.spec.where else []
    conditions += [f"notna(`{name}`)" for name in empty.index[empty]]
    return {"where": " and ".join(conditions)}


def recipes(model: Model, given: Ingredients) -> dict[str, Recipe]:
    """Write each member, under its name without "auto-". `model` has the user's formula."""
    if given.periods < (_LONG_IF_MOVING if given.moves else _LONG):
        return {label: Recipe(options) for label, options in _of_a_short_panel(given).items()}
    found = {label: Recipe(options) for label, options in _endemic_epidemic(given).items()}
    for label, (first, *later) in direct.terms_by_horizon(given).items():
        options = {"model": "nb", **first, "method": "map", "priors": direct.priors(given)}
        found[label] = Recipe(options | _same_rows(model), later)
    return found
