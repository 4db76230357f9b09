"""A before-after study: what the treatment did."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from ...analysis.evaluating.evaluation import Evaluation, origin_of, outcome_of
from ...analysis.evaluating.outcome import Outcome
from .. import model_words, words
from ..maps import subjects
from ..result import (
    Column,
    Context,
    Picture,
    Result,
    Style,
    Table,
    Text,
    drawn_once,
    interval,
    the_map,
)

SUBJECT = Evaluation
_ANSWER = 2  # sentences of the verdict; the rest say what it assumes
_METHODS = {
    "cmf": "This study",
    "empirical_bayes": "Empirical Bayes",
    "naive": "Naive before-after",
}
_ABOUT_METHODS = (
    "A {measure} of 0.8 means 20% fewer {what}. This study learns from untreated sites and periods "
    "what the treated ones would have had. Empirical Bayes allows for chance highs, but takes "
    "sites as steady and independent. The naive ratio of after to before allows for nothing."
)
_CHECKS = {
    "trend": "Can the formula tell the treatment from what time did to all sites?",
    "drift": "Did the treated sites keep step with the others before their treatment?",
    "covariates": "Did the treatment leave the formula's columns as they were?",
    "selection": "Does the way the sites were chosen look allowed for?",
}
_FINDINGS = {True: "No fault was found.", False: "No: see the warnings."}
_CAPTIONS = {
    "evaluation": (
        "The treated sites' mean count, and that expected had they not been treated. Where some "
        "sites lack a period, as when they were being treated, both are scaled to the whole group."
    ),
    "by_age": (
        "The {measure} by time since treatment. Earlier periods are a check: they should be near "
        "1, unless the sites were chosen for some of them."
    ),
    "placebos": (
        "Groups of untreated sites (placebos), evaluated as if they were the treated ones. A real "
        "effect stands apart from them."
    ),
}


def keys(evaluation: Evaluation) -> dict[str, Any]:
    return model_words.keys_of(origin_of(evaluation).model)


def _of_ratio(outcome: Outcome) -> list[Column]:
    meaning = f"The {outcome.noun} with the treatment, over those expected without it."
    estimate = Column("estimate", words.capital(outcome.measure), meaning, Style.RATIO)
    error = Column("sd", "Standard error", "The standard error of the estimate.", Style.NUMBER)
    return [estimate, error._replace(style=Style.FINE), interval(estimate, "lower", "upper")]


def _methods(evaluation: Evaluation, outcome: Outcome) -> Table:
    rows = evaluation.table.rename(index=_METHODS).reset_index()
    columns = [Column("method", "Method", "The method."), *_of_ratio(outcome)]
    note = _ABOUT_METHODS.format(measure=outcome.measure, what=outcome.noun)
    return Table(f"The {outcome.long_measure} by three methods", rows, columns, [note], 3, False)


def _kinds(rows: pd.DataFrame, outcome: Outcome) -> Table:
    name = rows.columns[0]
    columns = [
        Column(name, words.capital(name), "The kind of site or of treatment."),
        Column("sites", "Sites", "The treated sites of that kind.", Style.WHOLE),
        Column("count", "Observed after", "Their count once treated.", Style.WHOLE),
        Column("expected", "Expected without", "That expected without treatment.", Style.COUNT),
    ]
    return Table(f"By {name}", rows, [*columns, *_of_ratio(outcome)], (), 15)


def _sites(evaluation: Evaluation, context: Context, what: str, noun: str) -> Table:
    places = [name for name in context.units.table if words.is_place(name)]
    rows, nouns = (
        context.units.added_to(evaluation.sites, 1, more=places),
        words.capital(f"{noun}s"),
    )
    expected = Column(
        "expected",
        "Expected without",
        f"The {what} expected after, without treatment.",
        Style.COUNT,
    )
    prevented = Column(
        "prevented",
        "Prevented",
        f"The {what} prevented. Below 0, they were added. The interval allows that the count after "
        "is partly chance, so it can reach below 0 even where none happened.",
        Style.COUNT,
    )
    columns = [
        *words.unit_columns(rows.columns[0], context),
        *(Column(name, name, "From your data.") for name in places if name != context.units.label),
        Column("first_treated", "Treated from", f"The first {noun} with the treatment."),
        Column(
            "periods_before", f"{nouns} before", f"The {noun}s with a count before it.", Style.WHOLE
        ),
        Column("count_before", "Observed before", f"The {what} in those.", Style.WHOLE),
        Column("periods_after", f"{nouns} after", f"The {noun}s with the treatment.", Style.WHOLE),
        Column("count_after", "Observed after", f"The {what} in those.", Style.WHOLE),
        *(expected, interval(expected, "expected_lower", "expected_upper")),
        *(prevented, interval(prevented, "prevented_lower", "prevented_upper")),
        Column(
            "eb_expected", "Empirical Bayes", "That method's estimate of expected.", Style.COUNT
        ),
    ]
    note = (
        "Expected without is the count expected after the treatment began, had the site not been "
        "treated. Empirical Bayes is that method's estimate of the same."
    )
    return Table("The treated sites", rows, columns, [note])


def sheets_of(evaluation: Evaluation, context: Context, outcome: Outcome) -> list[Table]:
    """Make the tables of the methods, of the sites and of any kinds, in these words."""
    noun = words.Periods.of(origin_of(evaluation).model.panel).noun
    sheets = [
        _methods(evaluation, outcome)._replace(title="Effect"),
        _sites(evaluation, context, outcome.noun, noun)._replace(title="Sites"),
    ]
    if len(evaluation.by):
        sheets.append(_kinds(evaluation.by, outcome)._replace(title="By kind"))
    return sheets


def describe(evaluation: Evaluation, context: Context) -> Result:
    origin, outcome = origin_of(evaluation), outcome_of(evaluation)
    panel, spec = origin.model.panel, replace(origin.model.spec, wander=False)
    periods = words.Periods.of(panel)
    begins = panel.periods[panel.periods.isin(evaluation.sites["first_treated"])]
    when = f"The period after the treatment starts in {periods.one(begins[0])}"
    when += (
        f" at the first sites, and {periods.one(begins[-1])} at the last."
        if len(begins) > 1
        else "."
    )

    def pictures() -> Iterator[Picture]:
        from .. import treatment_plot
        from ..rendering import render

        for name, caption in _CAPTIONS.items():
            png = render(
                getattr(treatment_plot, f"plot_{name}"), evaluation, simulated=origin.simulated
            )
            yield Picture(name, caption.format(measure=outcome.measure), png)

    def mapped() -> subjects.Subject:
        subjects.check_has_units(panel)
        subject = subjects.of_result(evaluation)
        titles = {"prevented": f"{words.capital(outcome.noun)} prevented at each treated site"}
        return subject.drawing(subject.table, titles, {})

    drawn, methods = drawn_once(pictures), _methods(evaluation, outcome)
    sites = _sites(evaluation, context, outcome.noun, periods.noun)
    kinds = [_kinds(evaluation.by, outcome)] if len(evaluation.by) else []
    checks = [
        f"{question} {_FINDINGS[evaluation.checks[name]]}" for name, question in _CHECKS.items()
    ]
    return Result(
        name="evaluation",
        title=f"Before-after study: what the treatment did to {outcome.noun}",
        answer=[*evaluation.verdict[:_ANSWER], when],
        parts=[
            methods,
            *kinds,
            Text("What this assumes", evaluation.verdict[_ANSWER:], in_console=True),
            Text("What happened, and what would have"),
            drawn,
            the_map,
            sites,
            Text("Checks", checks),
        ],
        sheets=sheets_of(evaluation, context, outcome),
        data=words.about_panel(panel, "site"),
        method=[
            f"The {outcome.noun} that the treated sites would have had are predicted from the "
            f"untreated sites and periods, by {model_words.family(spec)}. Its formula is "
            f"{model_words.terms(spec)}, without the term for the treatment. The "
            f"{outcome.long_measure} is the observed count over that prediction."
        ],
        simulated=origin.simulated,
        heading="The answer",
        leads_with_warnings=True,
        mapped=mapped,
        files=lambda: {f"{picture.name}.png": picture.png for picture in drawn()},
    )
