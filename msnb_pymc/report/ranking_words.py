"""The sentences of a ranking: its answer, and its method."""

from collections.abc import Iterator

import pandas as pd

from ..analysis.screening.estimates import Several
from ..analysis.screening.one_outcome import is_published
from ..analysis.screening.ranking import Ranking
from ..analysis.severities.nearby import REACHES
from ..errors import listing
from ..inference.calibrating import Calibration
from . import model_words, words
from .ranking_columns import Wording

_OF_A_FIT = (
    "The estimates come from {model} A site's expected count weighs its own record against that "
    "of sites like it, so that a run of bad luck does not put it at the top."
)
_OF_A_PUBLISHED_SPF = (
    "The estimates are the Highway Safety Manual's empirical Bayes, from the SPF {equations}. It "
    "weighs a site's own record against the SPF's prediction, so that a run of bad luck does not "
    "put the site at the top. The intervals take the SPF as exact."
)
_OF_SEVERAL = (
    "The estimates come from one model of all outcomes (multivariate Poisson-lognormal), with the "
    "formula {formula}. Each site has its own level of each outcome, and these levels are "
    "correlated. So a site's many minor crashes inform its few serious ones, and a run of bad luck "
    "does not put it at the top."
)
_NEARBY = (
    "Each site also borrows from the rest of its route. Sites within about {near:.3g} of its "
    "milepost count most, and those within about {far:.3g} count a little. These distances are "
    "in the unit of your mileposts."
)
_IN_COMMON = (
    "A site's excess is its expected count less that of a typical site with the same features. "
    "Intervals are for the expected count, not for the count that will happen."
)
_BESIDE = "Empirical Bayes is the Highway Safety Manual's method, with the same formula."
_OF_STRETCHES = (
    "A window of length {length:g} slides along each route. The worst position is taken first, "
    "then the worst that does not overlap it, and so on. A site that lies partly in a stretch "
    "counts by that part of its length. A stretch's interval takes its sites as independent, so "
    "it is somewhat too narrow. Pieces that are left between two stretches, and are shorter than "
    "they are, belong to none."
)
_SHARES_OF_ROAD = (0.05, 0.10)


def _about_first(row: pd.Series, name: str, by: str, wording: Wording) -> str:
    size, lower, upper = (words.amount(row[by + end]) for end in ("", "_lower", "_upper"))
    what, period = wording.measure, wording.period
    if wording.is_weighted:
        beyond = " more than at places like it" if by == "excess" else ""
        claim = f"its {wording.events} next {period} are expected to be worth about {size}{beyond}"
    elif by == "excess":
        claim = f"about {size} more {what} are expected next {period} than at places like it"
    else:
        claim = f"about {size} {what} are expected there next {period}"
    return f"{name} ranks first: {claim} (95% interval {lower} to {upper})."


def _about_top(ranking: Ranking, wording: Wording) -> str:
    table, panel = ranking.table, ranking.posterior.model.panel
    top, everyone = table["expected"].head(ranking.top).sum(), table["expected"].sum()
    return (
        f"The top {ranking.top:,} of {words.units(len(table), panel.unit_name, 'site')} are "
        f"expected to have about {words.about(top)} {wording.measure}, which is "
        f"{top / everyone:.0%} of the {words.about(everyone)} expected at all of them."
    )


def _about_concentration(ranking: Ranking, wording: Wording) -> str:
    small, large = _SHARES_OF_ROAD
    on_small, on_large = map(ranking.concentration.expected_on, _SHARES_OF_ROAD)
    return (
        f"The worst {small:.0%} of the road's length holds {on_small:.0%} of the expected "
        f"{wording.measure}, and the worst {large:.0%} holds {on_large:.0%}."
    )


def answer(ranking: Ranking, first: pd.Series, name: str, wording: Wording) -> Iterator[str]:
    """`first` is the row of the top site or stretch, which is called `name`."""
    yield _about_first(first, name, ranking.order.by, wording)
    last = first.get("last_period")
    if pd.notna(last) and last != ranking.posterior.model.panel.periods[-1]:
        yield f"Its counts end in {last}, so check that it is still a site."
    if ranking.several is not None and wording.is_weighted:
        yield (
            f"That worth, or the {wording.measure}, is {ranking.several.outcomes.sum_in_words()}."
        )
    if ranking.stretches is None:
        yield _about_top(ranking, wording)
    elif left_out := int(ranking.table["stretch_rank"].head(ranking.top).isna().sum()):
        yield (
            f"{left_out:,} of the top {ranking.top:,} sites lie in short pieces between stretches, "
            "and are in none. The workbook's sheet of sites has them."
        )
    if ranking.concentration.has_lengths:
        yield _about_concentration(ranking, wording)
    if calibration := Calibration.of(ranking.posterior.estimate.info):
        yield str(calibration)


def _about_several(several: Several) -> Iterator[str]:
    yield _OF_SEVERAL.format(formula=several.outcomes.as_written)
    names, correlations = several.outcomes.names, several.parameters.correlations[0]
    if len(names) > 1:
        others = (f"{name} ({value:.2f})" for name, value in zip(names, correlations, strict=True))
        yield f"A site's level of {names[0]} is correlated with {listing(list(others)[1:], 12)}."
    if several.spacing is not None:
        near, far = (reach * several.spacing for reach in REACHES)
        yield _NEARBY.format(near=near, far=far)


def method(ranking: Ranking) -> list[str]:
    """Write the paragraphs of the method."""
    model = ranking.posterior.model
    if ranking.several is not None:
        sentences = [*_about_several(ranking.several), _IN_COMMON, _BESIDE]
    elif is_published(model):
        sentences = [
            _OF_A_PUBLISHED_SPF.format(equations=model_words.equations(ranking.posterior)),
            _IN_COMMON,
        ]
    else:
        sentences = [_OF_A_FIT.format(model=model_words.fitted(ranking.posterior)), _IN_COMMON]
        sentences.append(_BESIDE)
    paragraphs = [" ".join([*sentences, *model_words.routine(ranking.notes)])]
    if ranking.order.slide is not None:
        paragraphs.append(_OF_STRETCHES.format(length=ranking.order.slide))
    return paragraphs
