"""Direct members: for each horizon, a regression of the count on what was known that long before.

Nothing is fed back, so no error compounds. Each starts from a damped trend, as its offset, and
priors hold it near that while the history is short.
"""

from itertools import pairwise
from typing import NamedTuple

from .wording import Words, added

FURTHEST = 8  # horizon that has members of its own
_FEWEST_PERIODS = 8  # that are left to fit on
_HALF_LIVES = (0, 0.5, 1, 2, 4)  # 0 is the last count
_STEEPEST = -0.5
_GROWTH, _RETURN, _DAMPING = 0.5, 0.15, 0.9  # of the trend
_IN_A_YEAR, _IN_TWO_YEARS = 0.009, 0.12  # the prior sd of a standardised slope grows to these


class _Past(NamedTuple):
    """Terms in the counts that were known `steps` periods before. Levels are logarithms."""

    words: Words
    steps: int

    def counts(self, half_life: float) -> str:
        if not half_life:
            return f"lag({self.words.response}, {self.steps})"
        recent = self.words.recent(half_life)
        return recent if self.steps == 1 else f"lag({recent}, {self.steps - 1})"

    def own(self, half_life: float) -> str:
        return f"log1p({self.counts(half_life)})"

    def near(self, half_life: float) -> str:
        return f"log1p(neighbour_mean({self.counts(half_life)}))"

    def wide(self, half_life: float) -> str:
        """Of all units, or of the unit itself if there are too few."""
        counts = self.counts(half_life)
        return f"log1p(overall({counts}))" if self.words.has_crowd else self.own(half_life)

    @property
    def root(self) -> str:
        """What is divided by it matters only for small counts."""
        return f"sqrt(1 + {self.counts(1)})"

    @property
    def growth(self) -> str:
        return f"{self.wide(0)} - {self.wide(2)}"

    @property
    def height(self) -> str:
        return f"{self.wide(0.5)} - {self.wide(self.words.year)}"

    def trend(self) -> str:
        """The unit's share of the latest level, which grows on and returns to the year's."""
        reach = sum(_DAMPING**step for step in range(self.steps))
        level = f"{self.own(1)} - {self.wide(1)} + " * self.words.has_crowd + self.wide(0)
        growing = f"{_GROWTH * reach:.3g} * ({self.growth})"
        return f"offset({level} + {growing} - {_RETURN * reach:.3g} * ({self.height}))"


def _floored(change: str) -> str:
    """Only the last count can fall without bound, as when a report is sent empty."""
    return f"maximum({change}, {_STEEPEST})"


def _terms(past: _Past) -> list[str]:
    """Growth at home, nearby and everywhere; how small counts differ; and how high the level is."""
    words, own, root = past.words, past.own, past.root
    changes = [f"{own(newer)} - {own(older)}" for newer, older in pairwise(_HALF_LIVES)]
    changes[0] = _floored(changes[0])
    height = f"{own(0.5)} - {own(words.year)}"
    terms = [*changes, f"1 / {root}", *(f"({change}) / {root}" for change in changes[:3]), height]
    if words.has_crowd:
        terms += [f"{past.wide(a)} - {past.wide(b)}" for a, b in pairwise(_HALF_LIVES)]
        terms += [f"({past.growth}) / {root}", past.height]
    terms += [
        _floored(f"{past.near(0)} - {past.near(0.5)}") + f" + {past.near(0.5)} - {past.near(2)}"
    ] * words.has_neighbours
    return [*(f"I({term})" for term in terms), *words.covariates]


def _slow_changes(past: _Past) -> list[str]:
    """Since a quarter of a year or so, where a year is long enough to have that in between."""
    older, levels = 3 * _HALF_LIVES[-1], [past.own, *[past.wide] * past.words.has_crowd]
    terms = [f"I({level(_HALF_LIVES[-1])} - {level(older)})" for level in levels]
    return terms * (past.words.year > 2 * older)


def _for_each_head(past: _Past) -> tuple[list[str], list[str]]:
    """The level for the unit's size, and a term that slows growth where that is high."""
    sizes = [size for size in past.words.sizes if size.startswith("log(")]
    if not sizes:
        return [past.own(0.5), *past.words.sizes], []
    return [f"I({past.own(0.5)} - {sizes[0]})"], [f"exp(({past.own(2)} - {sizes[0]}) / 2)"]


def _forms(words: Words, steps: int) -> dict[str, dict[str, str]]:
    """Less than a year is one rise or fall, which shows no drift and no usual level."""
    past = _Past(words, steps)
    terms, dispersion = _terms(past), [past.own(1), f"I(1 / {past.root})"]
    if words.periods < words.year:
        sides = {"direct": ["0", *terms]}
    else:
        level, crowding = _for_each_head(past)
        height = f"{past.own(0.5)} - {past.own(words.year)}"
        terms += [*level, f"maximum({height}, 0)", *_slow_changes(past)]
        dispersion.append(f"I({height})")
        sides = {"direct": terms + crowding}
        sides |= {"seasonal": terms + words.finer_seasons} if words.seasons else {}
    return {
        label: {
            "formula": f"{words.response} ~ {added(*side, past.trend())}",
            "dispersion": added(*dispersion),
        }
        for label, side in sides.items()
    }


def terms_by_horizon(words: Words) -> dict[str, list[dict[str, str]]]:
    """Each member's formula and dispersion, at every horizon that the panel can bear."""
    furthest = min(FURTHEST, words.periods - _FEWEST_PERIODS)
    forms = [_forms(words, steps) for steps in range(1, furthest + 1)]
    return {label: [own[label] for own in forms] for label in forms[0]}


def priors(words: Words) -> dict[str, str]:
    years = words.periods / words.year
    sd = _IN_A_YEAR * years if years < 1 else _IN_TWO_YEARS * min(1, years / 2) ** 2
    return {"slopes": f"Normal(0, {sd:.2g})", "dispersion": "Normal(0, 1)"}
