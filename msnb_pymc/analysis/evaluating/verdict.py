"""A study's answer and what it assumes, in plain words."""

from collections.abc import Iterator

from ...errors import plural
from .cmf import Effect, Factor
from .outcome import Outcome
from .placebos import Placebos
from .study import Study

DOUBTED = "The data put those assumptions in doubt: read the warnings before using this answer."
_FEW_COUNTS, _FEW_PLACES = 10, 10
_INDEPENDENT = (
    "the interval assumes that the treated sites do not lie together, or share no change that the "
    "formula lacks. For a corridor it is too narrow"
)


def answer(study: Study, effect: Effect, outcome: Outcome) -> Iterator[str]:
    (cmf, prevented, chance), what = effect, outcome.noun
    size = abs(cmf.estimate - 1)
    figures = (
        f"the CMF is {cmf.estimate:.2f}, with a 95% interval of {cmf.lower:.2f} to {cmf.upper:.2f}"
    )
    if cmf.lower <= 1 <= cmf.upper:
        yield f"The data show no clear effect of the treatment on {what}: {figures}."
    else:
        change = "cut" if cmf.upper < 1 else "raised"
        yield f"The treatment {change} {what} by about {size:.0%}: {figures}."
    sure = f"{chance:.0%}" if 0.01 <= chance <= 0.99 else "over 99%" if chance > 0.5 else "under 1%"
    sign, side = (1, "fewer") if prevented.estimate >= 0 else (-1, "more")
    low, high = sorted([sign * prevented.lower, sign * prevented.upper])
    yield (
        f"The probability of a reduction is {sure}. The {plural(len(study.sites), 'treated site')} "
        f"had about {abs(prevented.estimate):,.0f} {side} {what} than without the treatment "
        f"(95% interval {low:,.0f} to {high:,.0f})."
    )


def about_placebos(placebos: Placebos, unlocated: str | None) -> str:
    if not len(placebos.log_cmf):
        where = "with counts before and after" if unlocated else "that lie as the treated ones do"
        return f"There are too few untreated sites {where} for placebos, so {_INDEPENDENT}."
    text = (
        f"Of {len(placebos.log_cmf)} groups of untreated sites that were evaluated as if treated, "
        f"{placebos.coverage(0.0):.0%} correctly showed no effect, where 95% should"
    )
    if placebos.shared_sd > 0:
        text += (
            ". They vary more than the model predicts, so the CMF's interval is widened to match"
        )
    if placebos.places < _FEW_PLACES:
        text += (
            f". The untreated sites make only about {placebos.places:.0f} separate places like the "
            "treated ones, so this check is rough"
        )
    if unlocated:
        text += f". {unlocated}, so {_INDEPENDENT}"
    return f"{text}."


def assumptions(wanders: bool) -> str:
    risk = "drifted no more than those of untreated sites" if wanders else "stayed the same"
    return (
        f"This assumes that without the treatment each site's risk would have {risk}, apart from "
        "the formula's terms. It also assumes that sites were chosen on nothing but those terms "
        "and the counts in these data, that the untreated sites show what time alone did, and "
        "that nothing else changed at the treated ones."
    )


def few_counts(study: Study) -> Iterator[str]:
    if (total := study.model.panel.counts[study.after].sum()) < _FEW_COUNTS:
        yield (
            f"The treated rows have a total count of only {total}, so the CMF rests partly on its "
            "prior, and the classical intervals are rough."
        )


def disagreement(cmf: Factor, bayes: Factor) -> Iterator[str]:
    if bayes.lower > cmf.upper or bayes.upper < cmf.lower:
        yield (
            f"Empirical Bayes gives {bayes.estimate:.2f}, and the two intervals do not meet. It "
            "learns only from the sites never treated, which are too quiet a sample if the worst "
            "were chosen. It takes levels as steady, and leaves out the errors of its own model."
        )
