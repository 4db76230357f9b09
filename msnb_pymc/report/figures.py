"""The figures of a report on fitted models."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from ..files import safe_name
from ..inference.results.description import is_simulated
from ..inference.results.fit import Fit, posterior_of
from ..inference.results.tables import LIKELY_ZERO
from . import forecast_plots, group_plot, model_plots, state_plots, style
from .rendering import render
from .result import Picture


def _for_each(plot: Callable[..., Any], fits: Mapping[str, Fit], ax: Any) -> None:
    for one, (name, fit) in zip(style.axes(ax, len(fits), (4.6, 3.1)), fits.items(), strict=True):
        plot(fit, ax=one).set_title(style.label(name), fontsize="medium")


def state_figures(name: str, fit: Fit) -> Iterator[Picture]:
    drawn = partial(render, simulated=is_simulated(posterior_of(fit)))
    yield Picture(
        "figure1",
        f"Figure 1. The two states of {name}, with the fitted probabilities averaged over units.",
        drawn(state_plots.plot_chain, fit),
    )
    yield Picture(
        "figure2",
        "Figure 2. One unit from each category. Always count: every count is positive. Likely "
        f"zero: none is, and P(count state | Y) stays below {LIKELY_ZERO}. Uncertain: none is, and "
        f"it stays at {LIKELY_ZERO} or above. Mixed: every other unit.",
        drawn(state_plots.plot_states, fit),
    )
    yield Picture(
        "figure3",
        "Figure 3. How sure the states are, and how much time units spend in the count state.",
        drawn(state_plots.plot_histograms, fit),
    )
    yield Picture(
        "heatmap",
        "Every unit in every period. Unobserved cells are white.",
        drawn(state_plots.plot_heatmap, fit),
    )


def fit_figures(fits: Mapping[str, Fit], with_cure: bool = True) -> Iterator[Picture]:
    drawn = partial(render, simulated=any(is_simulated(posterior_of(fit)) for fit in fits.values()))
    yield Picture(
        "coefficients",
        "The coefficients for one standard deviation of each variable, with 95% intervals.",
        drawn(model_plots.plot_coefficients, fits),
    )
    for name, fit in fits.items():
        if posterior_of(fit).model.spec.spread:
            yield Picture(
                f"components_{safe_name(name)}",
                f"The mean that {name} fits to each period, given the earlier ones, by its source.",
                drawn(forecast_plots.plot_components, fit),
            )
        if posterior_of(fit).model.levels.size:
            yield Picture(
                f"groups_{safe_name(name)}",
                f"The effect of each level of the groups in {name}, with 95% intervals.",
                drawn(group_plot.plot_groups, fit),
            )
    yield Picture(
        "rootogram",
        "How often each count occurs, observed and expected (a rootogram). "
        "A bar that ends below the grey band is a count seen more often than the model "
        "expects; above it, less often.",
        drawn(_for_each, model_plots.plot_rootogram, fits),
    )
    if not with_cure:
        return
    yield Picture(
        "cure",
        "CURE plots. A long run outside the dashed limits is a range of units whose counts the "
        "covariates over- or under-predict, once expected counts are calibrated to the total.",
        drawn(_for_each, model_plots.plot_cure, fits),
    )
