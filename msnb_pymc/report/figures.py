"""The report's figures as PNG, drawn without pyplot so that no window opens."""

import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from ..analysis.forecasting.coming_periods import Forecast
from ..files import safe_name
from ..inference.results.description import is_simulated
from ..inference.results.fit import Fit, posterior_of
from ..inference.results.tables import LIKELY_ZERO
from ..notes import Kind, Note, issue
from ..process import muted
from . import fans, forecast_plots, group_plot, model_plots, state_plots, style
from .fan_data import Fans

_MOST_SHEETS = 50


class Picture(NamedTuple):
    name: str
    caption: str
    png: bytes


def render(plot: Callable[..., Any], *subjects: Any, simulated: bool = False) -> bytes:
    figure, stream = Figure(layout="constrained"), io.BytesIO()
    with muted():  # about glyphs that the font lacks
        plot(*subjects, ax=figure)
        if simulated:
            figure.supxlabel("Simulated data", x=0.99, ha="right", size="x-small", color=style.GREY)
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()


def _for_each(plot: Callable[..., Any], fits: Mapping[str, Fit], ax: Any) -> None:
    for one, (name, fit) in zip(style.axes(ax, len(fits), (4.6, 3.1)), fits.items(), strict=True):
        plot(fit, ax=one).set_title(style.label(name), fontsize="medium")


def fan_charts(result: Forecast) -> dict[str, Callable[[], bytes]]:
    """Every unit's, by file name. Where they need several sheets, the highest come first."""
    shown, drawn = (
        Fans.of_forecast(result),
        partial(render, simulated=is_simulated(result.ensemble.first)),
    )
    units = shown.highest_first.tolist()
    if len(units) <= fans.FEW:
        return {"forecast.png": partial(drawn, fans.draw_fans, shown, units)}
    most = _MOST_SHEETS * fans.ON_A_SHEET
    if len(units) > most:
        text = (
            f"The pictures show the {most:,} highest forecasts. ms.plot_forecast draws any other."
        )
        issue([Note(Kind.ASSUMPTION, text)])
    charts: dict[str, Callable[[], bytes]] = {}
    for number, first in enumerate(range(0, min(len(units), most), fans.ON_A_SHEET), 1):
        name = "forecast.png" if number == 1 else f"forecast_{number}.png"
        on_sheet = sorted(
            units[first : first + fans.ON_A_SHEET], key=shown.history.units.__getitem__
        )
        charts[name] = partial(drawn, fans.draw_sheet, shown, on_sheet)
    return charts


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


def fit_figures(fits: Mapping[str, Fit]) -> Iterator[Picture]:
    drawn = partial(render, simulated=any(is_simulated(posterior_of(fit)) for fit in fits.values()))
    yield Picture(
        "coefficients",
        "Slopes in the count state, for one standard deviation of each column, with 95% intervals.",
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
        "Rootograms. A bar that ends below the grey band is a count seen more often than the model "
        "expects; above it, less often.",
        drawn(_for_each, model_plots.plot_rootogram, fits),
    )
    yield Picture(
        "cure",
        "CURE plots. A long run outside the dashed limits is a range of units whose counts the "
        "covariates over- or under-predict, once expected counts are calibrated to the total.",
        drawn(_for_each, model_plots.plot_cure, fits),
    )
