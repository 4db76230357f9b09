"""One fitted model, as the report of a safety performance function gives it."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import pandas as pd

from ...analysis.checking import residuals
from ...analysis.evaluating.outcome import is_about_crashes
from ...inference.calibrating import KEY, Calibration
from ...inference.results.description import is_simulated
from ...inference.results.fit import Fit, posterior_of
from ...inference.results.posterior import Posterior
from .. import model_words, words
from ..result import (
    Column,
    Context,
    Picture,
    Pictures,
    Result,
    Style,
    Table,
    Text,
    drawn_once,
    interval,
    the_map,
)

SUBJECT = Fit
_IN_CONSOLE = 25
_ACCEPTED = 0.05  # the share of a CURE curve that may lie outside its limits
_ABOUT_CURE = (
    "A CURE plot adds up observed less expected counts, in the order of a variable. A long climb "
    "is a range where the model predicts too few, and a long fall one where it predicts too many. "
    "By the usual guide, at most 5% of the curve should lie outside the dashed limits. The "
    "expected counts are first scaled to the observed total."
)


class Checks(NamedTuple):
    """The figures that judge one model."""

    equation: str
    k: float | None  # if it is one number
    mad: float
    curves: dict[str, pd.DataFrame]  # by what they are drawn against
    calibration: dict[str, Any] | None  # of a published SPF

    def to_dict(self) -> dict[str, Any]:
        outside = {name: curve.attrs["outside"] for name, curve in self.curves.items()}
        facts = {"equation": self.equation, "k": self.k, "mad": self.mad, "cure": outside}
        return facts if self.calibration is None else facts | {KEY: self.calibration}


def keys(fit: Fit) -> dict[str, Any]:
    return model_words.keys_of(posterior_of(fit).model)


def checks_of(posterior: Posterior, more: Mapping[str, pd.Series]) -> Checks:
    """`more` are further columns for CURE plots, by the labels of the panel's rows."""
    panel, estimates = posterior.model.panel, posterior.summary["estimate"]
    expected = residuals.expected_rows(posterior)
    numbers = {
        name: panel.frame[name]
        for source in panel.schema.count.sources
        for name in source.columns
        if name != panel.schema.response and panel.frame[name].dtype.kind in "if"
    }
    against = {"expected count": None} | numbers | dict(more)
    alpha = posterior.model.parameters.segments.get("dispersion")
    return Checks(
        equation=f"{panel.schema.response} = {model_words.product(posterior, 'count')}",
        k=float(estimates.iloc[alpha.at.start]) if alpha and alpha.design is None else None,
        mad=float(abs(panel.at_rows(panel.counts) - expected).mean()),
        curves={name: residuals.cure(panel, expected, one) for name, one in against.items()},
        calibration=posterior.estimate.info.get(KEY),
    )


def _about_equation(posterior: Posterior, row: str) -> Iterator[str]:
    model = posterior.model
    yield f"That is the expected count {row}."
    if model.rule.has_zero_state:
        yield "It holds outside the state of certain zeros, so the overall mean is lower."
    if model.spec.spread:
        yield "Spread from earlier counts adds to it."
    if (factor := model_words.mean_factor(posterior)) > 1:
        yield f"It is a median unit's. For the mean over units, multiply it by {factor:.3g}."
    if model.levels.size:
        yield "Each group's own effect multiplies it."


def _answer(posterior: Posterior, checks: Checks) -> Iterator[str]:
    panel, dispersion = posterior.model.panel, posterior.model.parameters.segments.get("dispersion")
    noun = words.Periods.of(panel).noun
    yield checks.equation
    yield " ".join(
        _about_equation(
            posterior, f"of one unit in one {noun}" if panel.schema.period else "of one row"
        )
    )
    if calibration := Calibration.of(posterior.estimate.info):
        yield str(calibration)
    if dispersion is not None:
        k = model_words.product(posterior, "dispersion") if checks.k is None else f"{checks.k:.3g}"
        yield f"The overdispersion parameter is k = {k}, where the variance is μ + kμ²."
    yield (
        f"The mean absolute deviation (MAD) is {checks.mad:.3g}, where the mean count is "
        f"{panel.at_rows(panel.counts).mean():.3g}."
    )
    yield about_cure(checks)


def about_cure(checks: Checks) -> str:
    """Say whether the CURE plots stay within their limits."""
    outside = checks.to_dict()["cure"]
    if poor := [f"{share:.0%} for {name}" for name, share in outside.items() if share > _ACCEPTED]:
        return (
            "At most 5% of a CURE plot should lie outside its limits, but that share is "
            f"{', '.join(poor)}. The model predicts too many or too few over part of that range, "
            "so consider another form of the equation."
        )
    return "In every CURE plot at most 5% of the curve lies outside the limits."


def _coefficients(posterior: Posterior) -> Table:
    rows = posterior.summary.rename(index={"alpha": "k (alpha)"}).rename_axis("term").reset_index()
    estimate = Column("estimate", "Estimate", "The coefficient, on the log scale.", Style.NUMBER)
    columns = [
        Column("term", "Term", "The term of the formula, or another parameter."),
        estimate,
        Column("sd", "Standard error", "Its standard error, or posterior sd.", Style.NUMBER),
        interval(estimate, "lower", "upper"),
    ]
    return Table(
        "Coefficients",
        rows[["term", "estimate", "sd", "lower", "upper"]],
        columns,
        ["Each coefficient is on the log scale, as it stands in the equation."],
        _IN_CONSOLE,
        False,
    )


def cure_parts(posterior: Posterior, checks: Checks) -> tuple[Table, Pictures]:
    """Make the table of the CURE plots' shares outside their limits, and the plots."""

    def plots() -> Iterator[Picture]:
        from ..model_plots import draw_cures
        from ..rendering import render

        png = render(draw_cures, checks.curves, simulated=is_simulated(posterior))
        caption = "Cumulative residuals (CURE), with limits of two standard deviations."
        yield Picture("cure", caption, png)

    shares = pd.Series(checks.to_dict()["cure"], name="outside").rename_axis("against")
    meaning = "The share of the CURE curve that lies outside its limits."
    columns = [
        Column("against", "Against", "The variable."),
        Column("outside", "Outside the limits", meaning, Style.PERCENT),
    ]
    table = Table("CURE plots", shares.reset_index(), columns, [_ABOUT_CURE], _IN_CONSOLE, False)
    return table, drawn_once(plots)


def describe(fit: Fit, context: Context, checks: Checks | None = None) -> Result:
    posterior = posterior_of(fit)
    panel, checks = posterior.model.panel, checks or checks_of(posterior, {})
    is_road = is_about_crashes(context.outcome or panel.schema.response)
    what = words.counted(panel.schema.response, context, "crashes")
    is_plain = is_road and not panel.schema.feedback

    def others() -> Iterator[Picture]:
        from .. import figures

        yield from figures.fit_figures({fit.model: fit}, with_cure=False)
        if posterior.model.rule.remembers:
            yield from figures.state_figures(fit.model, fit)

    of_cure = cure_parts(posterior, checks)
    coefficients = [_coefficients(posterior)] if posterior.model.parameters.size else []
    return Result(
        name="report",
        title=f"{'Safety performance function for' if is_plain else 'A model of'} {what}",
        answer=list(_answer(posterior, checks)),
        parts=[
            *coefficients,
            *of_cure,
            the_map,
            Text("Other checks"),
            drawn_once(others),
        ],
        sheets=[*coefficients, of_cure[0]],
        data=words.about_panel(panel, "site" if is_road else "unit"),
        method=[
            f"This is {model_words.fitted(posterior)} The MAD and the CURE plots compare "
            "each count with what the covariates alone predict, on the data that the model was "
            "fitted to."
        ],
        simulated=is_simulated(posterior),
        heading="The model",
        leads_with_warnings=True,
    )
