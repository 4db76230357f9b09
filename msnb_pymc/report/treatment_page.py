"""A before-after study as one page that an engineer can hand on, and as a folder of its parts."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..analysis.evaluating.evaluation import Evaluation, origin_of
from ..analysis.evaluating.verdict import counted
from ..files import MAP_FILES
from . import treatment_plot
from .figures import Picture, render
from .maps.atlas import Map
from .tables import Titled
from .templates import described, is_page, render_page

OPTIONAL_FILES = ("by.csv", *MAP_FILES)  # which only some studies have
_ANSWER = 2  # sentences of the verdict; the rest say what it assumes
_METHODS = {"cmf": "This study", "empirical_bayes": "Empirical Bayes", "naive": "Naive"}
_ABOUT_METHODS = (
    "A CMF of 0.8 means 20% fewer crashes. This study learns from untreated sites and periods what "
    "the treated ones would have had. Empirical Bayes is the Highway Safety Manual's method: it "
    "allows for chance highs, but takes sites as steady and independent. The naive ratio of after "
    "to before allows for nothing."
)
_CHECKS = {
    "trend": "Can the formula tell the treatment from what time did to all sites?",
    "drift": "Did the treated sites keep step with the others before their treatment?",
    "covariates": "Did the works leave the formula's columns as they were?",
    "selection": "Does the way the sites were chosen look allowed for?",
}
_HEADINGS = {"estimate": "CMF", "lower": "95% from", "upper": "to", "count": "observed"}


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """With no more digits than the interval warrants."""
    figures = {name: table[name].map("{:.2f}".format) for name in ("estimate", "lower", "upper")}
    return table.assign(**figures).drop(columns="sd").replace("nan", "–").rename(columns=_HEADINGS)


def _pictures(evaluation: Evaluation) -> list[Picture]:
    plots = {
        "evaluation": (
            treatment_plot.plot_evaluation,
            "The treated sites' mean count, and that expected had they not been treated. Where "
            "some sites lack a period, as in the year of their works, both are scaled to the whole "
            "group of sites.",
        ),
        "by_age": (
            treatment_plot.plot_by_age,
            "The CMF by periods since treatment. Earlier periods are a check: they should be near "
            "1, unless the sites were chosen for some of them.",
        ),
        "placebos": (
            treatment_plot.plot_placebos,
            "Untreated sites, grouped and evaluated as if they were the treated ones. A real "
            "effect stands apart from them.",
        ),
    }
    simulated = origin_of(evaluation).simulated
    return [
        Picture(name, caption, render(plot, evaluation, simulated=simulated))
        for name, (plot, caption) in plots.items()
    ]


def evaluation_files(
    evaluation: Evaluation, warnings: list[str], path: Path, drawn: Map | None
) -> dict[Path, Any]:
    """The page alone if `path` names one; else the page, then its tables and plots, there."""
    pictures, origin = _pictures(evaluation), origin_of(evaluation)
    model = origin.model
    methods = _shown(evaluation.table).rename(index=_METHODS)
    tables = [Titled("Crash modification factors", methods, [_ABOUT_METHODS])]
    if len(by := evaluation.by):
        tables.append(Titled(f"By {by.columns[0]}", _shown(by.set_index(by.columns[0])), []))
    page = render_page(
        "treatment_page.html",
        origin,
        title=f"What the treatment did to {counted(model)}",
        heading="The answer",
        verdict=evaluation.verdict[:_ANSWER],
        assumptions=evaluation.verdict[_ANSWER:],
        warnings=warnings,
        tables=tables,
        pictures=pictures,
        map=drawn,
        checks={
            question: "No fault was found." if evaluation.checks[name] else "No: see the warnings."
            for name, question in _CHECKS.items()
        },
        model=described(replace(model.spec, wander=False)),
    )
    if is_page(path):
        return {path: page}
    parts = {"cmf": evaluation.table, "sites": evaluation.sites, "periods": evaluation.periods}
    parts |= {"by_age": evaluation.by_age} | ({"by": by} if len(by) else {})
    return {
        path / "evaluation.html": page,
        **{path / f"{name}.csv": table for name, table in parts.items()},
        **{path / f"{picture.name}.png": picture.png for picture in pictures},
        **{path / name: one for name, one in (drawn.files if drawn else {}).items()},
        path / "fit.nc": evaluation.fit,
    }
