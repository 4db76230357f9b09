"""Zero-state Markov switching, zero-inflated and negative binomial models for count panels.

Names are imported on first use, so that ``--help`` and maximum likelihood never load PyMC.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.alarming.alarms import alarms
    from .analysis.backtesting.backtest import Backtest, backtest
    from .analysis.comparing.comparison import Comparison, compare
    from .analysis.comparing.selection import Selection, select
    from .analysis.evaluating.evaluate import evaluate
    from .analysis.evaluating.evaluation import Evaluation
    from .analysis.evaluating.several import Evaluations
    from .analysis.forecasting.forecast import forecast
    from .analysis.interpreting.effects import effects
    from .analysis.interpreting.expected import predict
    from .analysis.interpreting.paths import paths
    from .analysis.nowcasting.nowcast import nowcast
    from .analysis.screening.screen import screen
    from .errors import InputError, MsnbWarning
    from .events.counting import count
    from .inference.fitting import fit
    from .inference.many import fit_many
    from .inference.results.fit import Fit, load
    from .models.pymc_form.distribution import ZeroStateMarkovNB
    from .models.pymc_form.factories import msnb, nb, zinb_gamma, zinb_tau
    from .models.simulating.example import example
    from .models.simulating.synthetic import simulate
    from .reading.table import read_table
    from .report.alarm_plots import plot_alarms
    from .report.describing import describe
    from .report.forecast_plots import plot_components, plot_forecast
    from .report.group_plot import plot_groups
    from .report.maps.atlas import plot_map
    from .report.model_plots import plot_coefficients, plot_cure, plot_pit, plot_rootogram
    from .report.model_report import write_report
    from .report.state_plots import plot_chain, plot_heatmap, plot_histograms, plot_states
    from .report.treatment_plot import plot_by_age, plot_evaluation, plot_placebos

_MODULES = {
    "analysis.alarming.alarms": ["alarms"],
    "analysis.backtesting.backtest": ["Backtest", "backtest"],
    "analysis.comparing.comparison": ["Comparison", "compare"],
    "analysis.interpreting.effects": ["effects"],
    "analysis.interpreting.expected": ["predict"],
    "analysis.forecasting.forecast": ["forecast"],
    "analysis.nowcasting.nowcast": ["nowcast"],
    "analysis.interpreting.paths": ["paths"],
    "analysis.screening.screen": ["screen"],
    "analysis.comparing.selection": ["Selection", "select"],
    "analysis.evaluating.evaluation": ["Evaluation"],
    "analysis.evaluating.evaluate": ["evaluate"],
    "analysis.evaluating.several": ["Evaluations"],
    "events.counting": ["count"],
    "reading.table": ["read_table"],
    "errors": ["InputError", "MsnbWarning"],
    "inference.results.fit": ["Fit", "load"],
    "inference.fitting": ["fit"],
    "inference.many": ["fit_many"],
    "models.pymc_form.distribution": ["ZeroStateMarkovNB"],
    "models.simulating.example": ["example"],
    "models.pymc_form.factories": ["msnb", "nb", "zinb_gamma", "zinb_tau"],
    "models.simulating.synthetic": ["simulate"],
    "report.forecast_plots": ["plot_components", "plot_forecast"],
    "report.alarm_plots": ["plot_alarms"],
    "report.describing": ["describe"],
    "report.group_plot": ["plot_groups"],
    "report.maps.atlas": ["plot_map"],
    "report.model_plots": ["plot_coefficients", "plot_cure", "plot_pit", "plot_rootogram"],
    "report.treatment_plot": ["plot_by_age", "plot_evaluation", "plot_placebos"],
    "report.model_report": ["write_report"],
    "report.state_plots": ["plot_chain", "plot_heatmap", "plot_histograms", "plot_states"],
}

__all__ = [
    "Backtest",
    "Comparison",
    "Evaluation",
    "Evaluations",
    "Fit",
    "InputError",
    "MsnbWarning",
    "Selection",
    "ZeroStateMarkovNB",
    "alarms",
    "backtest",
    "compare",
    "count",
    "describe",
    "effects",
    "evaluate",
    "example",
    "fit",
    "fit_many",
    "forecast",
    "load",
    "msnb",
    "nb",
    "nowcast",
    "paths",
    "plot_alarms",
    "plot_by_age",
    "plot_chain",
    "plot_coefficients",
    "plot_components",
    "plot_cure",
    "plot_evaluation",
    "plot_forecast",
    "plot_groups",
    "plot_heatmap",
    "plot_histograms",
    "plot_map",
    "plot_pit",
    "plot_placebos",
    "plot_rootogram",
    "plot_states",
    "predict",
    "read_table",
    "screen",
    "select",
    "simulate",
    "write_report",
    "zinb_gamma",
    "zinb_tau",
]


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
