"""The columns of a ranking, and what each means."""

from collections.abc import Iterator
from typing import NamedTuple

from . import words
from .result import Column, Style, interval


class Wording(NamedTuple):
    """How a ranking speaks of what it counts."""

    events: str  # such as "crashes"
    measure: str  # what `expected` is in: the same, "KA crashes" or "weighted crashes"
    period: str  # such as "year"
    place: str  # "site" or "stretch"
    is_weighted: bool
    style: Style  # of the measure
    span: str  # of the data, such as "6 years"


def _of_outcome(name: str, wording: Wording) -> Iterator[Column]:
    events, place, period = f"{name} {wording.events}", wording.place, wording.period
    meaning = f"The {events} expected at the {place} next {period}."
    expected = Column(f"expected_{name}", f"Expected {name}", meaning, Style.COUNT)
    observed = f"The {events} observed in all the {period}s."
    yield Column(f"total_{name}", f"{name} in {wording.span}", observed, Style.WHOLE)
    yield expected
    yield interval(expected, f"expected_{name}_lower", f"expected_{name}_upper")
    others = {
        "predicted": f"The {events} that the SPF predicts for a typical {place} like it.",
        "excess": f"expected_{name} less predicted_{name}.",
        "eb_expected": f"The {events} expected by the Highway Safety Manual's empirical Bayes.",
    }
    for prefix, text in others.items():
        yield Column(f"{prefix}_{name}", "", text, Style.COUNT)


def ranking_columns(wording: Wording, top: int, outcomes: list[str]) -> dict[str, Column]:
    """Describe every column that a ranking may have, by its name."""
    events, measure, period, place = wording[:4]
    expected = f"The {measure} expected at the {place} next {period}."
    excess = f"Expected {measure}, less those of a typical {place} with the same features."
    observed = f"All in {wording.span}" if len(outcomes) > 1 else "Observed"
    found = [
        Column(
            "periods",
            words.capital(f"{period}s"),
            f"The {period}s with a count.",
            Style.WHOLE,
            in_console=False,
        ),
        Column("total", observed, f"The {events} observed in all the {period}s.", Style.WHOLE),
        Column(
            "predicted", "", f"The {measure} that the SPF predicts next {period}.", wording.style
        ),
        Column("last_period", f"Last {period}", f"The last {period} with a count."),
        Column("expected_per_100k", "Per 100,000", "Expected, per 100,000 people.", Style.COUNT),
        Column(
            "network_share",
            "",
            f"The share of all road length that has at least as many expected {measure} for its "
            "length. The sites up to 10% make a high-injury network of a tenth of the road.",
            Style.CHANCE,
        ),
        Column("stretch_rank", "Stretch", "The rank of the stretch that holds it.", Style.WHOLE),
    ]
    chance = f"The chance that the {place} is truly among the top {top:,}."
    for name, meaning in (("expected", expected), ("excess", excess)):
        column = Column(name, words.capital(name), meaning, wording.style)
        by_manual = f"The {name} {measure} by the Highway Safety Manual's method."
        found += [
            column,
            interval(column, f"{name}_lower", f"{name}_upper"),
            Column(f"{name}_rank", "Rank", f"The rank by {name}. The highest is 1.", Style.WHOLE),
            Column(f"{name}_p_top", f"Chance of top {top:,}", chance, Style.CHANCE),
            Column(f"eb_{name}", "Empirical Bayes", by_manual, wording.style, in_console=False),
            Column(f"eb_{name}_rank", "", f"The rank by eb_{name}.", Style.WHOLE),
        ]
    for outcome in outcomes:
        found += _of_outcome(outcome, wording)
    return {column.name: column for column in found}
