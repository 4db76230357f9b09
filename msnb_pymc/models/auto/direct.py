"""Direct members: for each horizon, a regression of the count on what was known that long before.

Nothing is fed back, so no error compounds. Each starts from a damped trend, as its offset, and
priors hold it near that while the history is short.
"""

from itertools import pairwise
from typing import NamedTuple

from .ingredients import Ingredients, added

FURTHEST = 8  # horizon that has members of its own
_FEWEST_PERIODS = 8  # that are left to fit on
_HALF_LIVES = (0, 0.5, 1, 2, 4)  # 0 is the last count
_STEEPEST = -0.5
_GROWTH, _RETURN, _DAMPING = 0.5, 0.15, 0.9  # of the trend
_IN_A_YEAR, _IN_TWO_YEARS = 0.009, 0.12  # the prior sd of a standardised slope grows to these


def reach(steps: int) -> float:
    """Return how many periods' worth of growth a damped trend adds in so many steps."""
    return (1 - _DAMPING**steps) / (1 - _DAMPING)


class _Past(NamedTuple):
    """Terms in the counts that were known `steps` periods before. Levels are log rates."""

    given: Ingredients
    steps: int

    def average(self, half_life: float) -> str:
        if not half_life:
            return f"lag({{}}, {self.steps})"
        recent = f"recent({{}}, {half_life:.3g})"
        return recent if self.steps == 1 else f"lag({recent}, {self.steps - 1})"

    def own(self, half_life: float) -> str:
        return self.given.rate(self.average(half_life))

    def near(self, half_life: float) -> str:
        return self.given.rate(f"neighbour_mean({self.average(half_life)})")

    def wide(self, half_life: float) -> str:
        """Return the level of all units, or of the unit itself if there are too few."""
        if not self.given.has_crowd:
            return self.own(half_life)
        return self.given.rate(f"overall({self.average(half_life)})")

    @property
    def recent_count(self) -> str:
        return self.average(1).format(self.given.response)

    @property
    def root(self) -> str:
        """Return a divisor that matters only for small counts."""
        return f"sqrt(1 + {self.recent_count})"

    @property
    def growth(self) -> str:
        return f"{self.wide(0)} - {self.wide(2)}"

    @property
    def height(self) -> str:
        return f"{self.wide(0.5)} - {self.wide(self.given.year)}"

    @property
    def own_height(self) -> str:
        return f"{self.own(0.5)} - {self.own(self.given.year)}"

    def offsets(self) -> list[str]:
        """Write the unit's share of the latest level, which grows on and returns to the year's."""
        level = self.wide(0)
        if self.given.has_crowd:
            level = f"{self.own(1)} - {self.wide(1)} + {level}"
        growing = f"{_GROWTH * reach(self.steps):.3g} * ({self.growth})"
        returning = f"{_RETURN * reach(self.steps):.3g} * ({self.height})"
        trend = f"offset({level} + {growing} - {returning})"
        if self.given.exposure is None:
            return [trend]
        return [trend, f"offset(log({self.given.exposure}))"]


def _floored(change: str) -> str:
    """Only the last count can fall without bound, as when a report is sent empty."""
    return f"maximum({change}, {_STEEPEST})"


def _growth_terms(past: _Past) -> list[str]:
    """Write growth at home, nearby and everywhere, how small counts differ, and the height."""
    own, near, root = past.own, past.near, past.root
    changes = [f"{own(newer)} - {own(older)}" for newer, older in pairwise(_HALF_LIVES)]
    changes[0] = _floored(changes[0])
    small = [f"1 / {root}", *(f"({change}) / {root}" for change in changes[:3])]
    terms = [*changes, *small, past.own_height]
    if past.given.has_crowd:
        terms += [f"{past.wide(a)} - {past.wide(b)}" for a, b in pairwise(_HALF_LIVES)]
        terms += [f"({past.growth}) / {root}", past.height]
    if past.given.has_neighbours:
        terms.append(_floored(f"{near(0)} - {near(0.5)}") + f" + {near(0.5)} - {near(2)}")
    return [f"I({term})" for term in terms]


def _slow_changes(past: _Past) -> list[str]:
    """Write the change since a quarter of a year or so, if a year is long enough to have that."""
    newer, older = _HALF_LIVES[-1], 3 * _HALF_LIVES[-1]
    if past.given.year <= 2 * older:
        return []
    levels = [past.own, past.wide] if past.given.has_crowd else [past.own]
    return [f"I({level(newer)} - {level(older)})" for level in levels]


def _incidence(past: _Past) -> tuple[list[str], list[str]]:
    """Write the level for the unit's size, and a term that slows growth where that is high."""
    sizes = [size for size in past.given.sizes if size.startswith("log(")]
    if past.given.exposure is not None:
        return [f"I({past.own(0.5)})"], [f"exp({past.own(2)} / 2)"]
    if not sizes:
        return [past.own(0.5), *past.given.sizes], []
    return [f"I({past.own(0.5)} - {sizes[0]})"], [f"exp(({past.own(2)} - {sizes[0]}) / 2)"]


def _forms(given: Ingredients, steps: int) -> dict[str, dict[str, str]]:
    """Write the direct members' terms. Less than a year shows no drift and no usual level."""
    past = _Past(given, steps)
    terms = _growth_terms(past) + given.covariates
    terms += map(past.average(1).format, given.lasting)  # which the recent counts hold already
    dispersion = [f"log1p({past.recent_count})", f"I(1 / {past.root})"]
    if given.periods < given.year:
        sides = {"direct": terms + given.seasons if given.covariates else ["0", *terms]}
    else:
        level, crowding = _incidence(past)
        terms += [*level, f"maximum({past.own_height}, 0)", *_slow_changes(past)]
        dispersion.append(f"I({past.own_height})")
        sides = {"direct": terms + crowding + given.seasons}
        if given.seasons:
            sides["seasonal"] = terms + given.finer_seasons
    return {
        label: {
            "formula": f"{given.response} ~ {added(*side, *past.offsets())}",
            "dispersion": added(*dispersion),
        }
        for label, side in sides.items()
    }


def terms_by_horizon(given: Ingredients) -> dict[str, list[dict[str, str]]]:
    """Write each member's formula and dispersion, at every horizon that the panel can bear."""
    furthest = min(FURTHEST, given.periods - _FEWEST_PERIODS)
    forms = [_forms(given, steps) for steps in range(1, furthest + 1)]
    return {label: [own[label] for own in forms] for label in forms[0]}


def priors(given: Ingredients) -> dict[str, str]:
    """Hold the member's own slopes in, but not those of the user's covariates."""
    years = given.periods / given.year
    sd = _IN_A_YEAR * years if years < 1 else _IN_TWO_YEARS * min(1, years / 2) ** 2
    own = {name: f"Normal(0, {1 / sd:.2g})" for name, sd in given.covariate_sds.items()}
    return {"slopes": f"Normal(0, {sd:.2g})", "dispersion": "Normal(0, 1)", **own}
