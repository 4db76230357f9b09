"""Several models of the same counts, and which of them the data support."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ... import display
from ...analysis.checking.chi_square import ONE_SIDED
from ...analysis.comparing.comparison import Comparison
from ...inference.results.description import is_simulated
from ...inference.results.fit import Fit, posterior_of
from .. import model_words, tables, words
from ..result import Column, Context, Part, Picture, Result, Table, Text, drawn_once, the_map

_HEADINGS = {
    "log_evidence": "Log marginal likelihood",
    "log_evidence_se": "Its error",
    "elpd_loo": "LOO",
    "elpd_loo_se": "Its standard error",
    "pareto_k": "Largest Pareto k",
    "gof_p": "Goodness-of-fit p",
}
_HIGHER = (
    "Higher is better for the marginal likelihood and LOO. Both have states and per-unit "
    "quantities integrated out. A dash marks a figure that is not reliable."
)
_SOURCE = (
    "The study follows Malyshkina and Mannering, “Zero-state Markov switching count-data models: "
    "an empirical assessment”."
)


class Compared(NamedTuple):
    fits: Mapping[str, Fit]
    comparison: Comparison

    @property
    def main(self) -> dict[str, Fit]:
        """Return the fits by MCMC, or all if there are none."""
        return {k: fit for k, fit in self.fits.items() if fit.method == "mcmc"} or dict(self.fits)

    @property
    def ranked(self) -> list[str]:
        order = self.comparison.table.sort_values("log_evidence", ascending=False, kind="stable")
        return [name for name in order.index if name in self.main]

    @property
    def switching(self) -> str | None:
        """Return the best of the models with a switching state."""
        names = (one for one in self.ranked if posterior_of(self.fits[one]).model.rule.remembers)
        return next(names, None)


SUBJECT = Compared


def as_table(titled: tables.Titled) -> Table:
    """Show one of the paper's tables, whose cells are written already."""
    rows = display.formatted(titled.table).rename_axis("").reset_index()
    columns = [Column(name, name) for name in rows]
    return Table(titled.title, rows, columns, titled.notes, sorts=False)


def describe(compared: Compared, context: Context) -> Result:
    (fits, comparison), main, switching = compared, compared.main, compared.switching
    first = posterior_of(next(iter(fits.values())))

    def states() -> Iterator[Picture]:
        from ..figures import state_figures

        yield from state_figures(str(switching), fits[str(switching)])

    def others() -> Iterator[Picture]:
        from ..figures import fit_figures

        yield from fit_figures(main)

    parts: list[Part] = []
    if any(fit.method == "mcmc" for fit in main.values()):
        ranking = display.formatted(comparison.table.loc[compared.ranked, list(_HEADINGS)])
        titled = tables.Titled(
            "The comparison", ranking.rename(columns=_HEADINGS), [_HIGHER, ONE_SIDED]
        )
        parts.append(as_table(titled))
    parts += [
        as_table(tables.estimates(fits, comparison)),
        as_table(tables.covariates(fits)),
        the_map,
    ]
    if switching is not None:
        doubt = f"The data support {comparison.best} over this model, so read its states with care."
        is_beaten = comparison.best not in (None, switching)
        parts += [
            Text(f"States under {switching}", [doubt] if is_beaten else []),
            drawn_once(states),
        ]
    parts += [Text("Estimates and fit"), drawn_once(others)]
    what = words.counted(first.model.panel.schema.response, context, "the counts")
    return Result(
        name="report",
        title=f"A comparison of models of {what}",
        answer=comparison.verdict,
        parts=parts,
        sheets=[],
        data=words.about_panel(first.model.panel),
        method=[
            *(f"{k} is {model_words.fitted(posterior_of(fit))}" for k, fit in main.items()),
            _SOURCE,
        ],
        simulated=is_simulated(first),
        heading="Verdict",
        leads_with_warnings=True,
    )
