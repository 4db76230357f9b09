"""The whole study as one self-contained HTML page, and as a folder of its parts."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from .. import display, files
from ..analysis.checking.chi_square import ONE_SIDED
from ..analysis.comparing.comparison import Comparison, compare
from ..inference.results.description import Origin
from ..inference.results.fit import Fit, posterior_of
from ..notes import issue
from . import export, figures, tables
from .maps.atlas import Atlas
from .templates import described, is_page, render_page

_HEADINGS = {
    "log_evidence": "Log marginal likelihood",
    "log_evidence_se": "its error",
    "elpd_loo": "LOO",
    "elpd_loo_se": "its se",
    "pareto_k": "Largest Pareto k",
    "gof_p": "Goodness-of-fit p",
}


# Patterns of the files that only some reports have.
OPTIONAL_FILES = ("states.csv", "units.csv", "groups.csv", "figures/*.png", *files.MAP_FILES)


def _ranking(comparison: Comparison, names: list[str]) -> tables.Titled:
    table = comparison.table.loc[names, list(_HEADINGS)].sort_values(
        "log_evidence", ascending=False
    )
    note = (
        "Higher is better for the marginal likelihood and LOO. Both have states and per-unit "
        "quantities integrated out. A dash marks a figure that is not reliable."
    )
    shown = display.formatted(table).rename(columns=_HEADINGS)
    return tables.Titled("The comparison", shown, [note, ONE_SIDED])


def study_files(
    fits: Mapping[str, Fit], comparison: Comparison, path: Path, atlas: Atlas | None
) -> dict[Path, bytes]:
    """The page alone if `path` names one; else the page, then tables and figures, there."""
    sampled = {name: fit for name, fit in fits.items() if fit.method == "mcmc"}
    main = sampled or dict(fits)
    ranked = comparison.table.sort_values("log_evidence", ascending=False, kind="stable").index
    switching = next(
        (name for name in ranked if name in main and posterior_of(main[name]).model.rule.remembers),
        None,
    )
    states = [] if switching is None else list(figures.state_figures(switching, fits[switching]))
    pictures = list(figures.fit_figures(main))
    numbered = {"table1": tables.estimates(fits, comparison), "table2": tables.covariates(fits)}
    first, mapped = next(iter(fits.values())), comparison.best or next(iter(main))
    origin = Origin.of(posterior_of(first))
    drawn = None if atlas is None else atlas.map_of(fits[mapped], origin)
    page = render_page(
        "page.html",
        origin,
        title=f"Count models for {origin.model.panel.schema.response}",
        heading="Verdict",
        verdict=comparison.verdict,
        warnings=dict.fromkeys([*comparison.warnings, *(drawn.notes if drawn else ())]),
        map=drawn,
        mapped=mapped,
        best=comparison.best,
        models={name: described(posterior_of(fit).model.spec) for name, fit in main.items()},
        tables=[_ranking(comparison, list(sampled))] * bool(sampled) + list(numbered.values()),
        switching=switching,
        state_pictures=states,
        fit_pictures=pictures,
    )
    if is_page(path):
        return {path: page}
    contents = {
        path / "report.html": page,
        path / "comparison.csv": export.to_csv(comparison.table),
    }
    contents |= {path / name: one for name, one in drawn.files.items()} if drawn else {}
    for name, titled in numbered.items():
        formats = export.in_all_formats(*titled)
        contents |= {path / "tables" / f"{name}{suffix}": text for suffix, text in formats.items()}
    if switching is not None:
        contents[path / "states.csv"] = export.to_csv(fits[switching].states())
        contents[path / "units.csv"] = export.to_csv(fits[switching].units())
    grouped = [
        name for name in ranked if name in main and posterior_of(main[name]).model.levels.size
    ]
    if grouped:
        contents[path / "groups.csv"] = export.to_csv(fits[grouped[0]].groups())
    return contents | {path / "figures" / f"{one.name}.png": one.png for one in states + pictures}


def write_report(
    fits: Mapping[str, Fit],
    path: files.PathLike,
    *,
    executor: Executor | None = None,
    shapes: Any = None,
    shape_id: str | None = None,
) -> Comparison:
    """Compare `fits` and write the study: verdict, warnings, tables and figures.

    A `path` that ends in ``.html`` gets one self-contained page. Any other is a folder for
    ``report.html``, Tables 1 and 2 as text, CSV, LaTeX and HTML, and the figures as PNG.
    With `shapes`, as for `plot_map`, the page has a map of the best model.
    """
    files.check_writable(path, folder=not is_page(path))
    atlas = None if shapes is None else Atlas(shapes, shape_id)
    comparison = compare(fits, executor=executor)
    contents = study_files(fits, comparison, Path(path), atlas)
    files.write_all(contents)
    issue(files.left_over(Path(path), OPTIONAL_FILES, contents))
    return comparison
