"""The report of one model, or of a comparison of several, as a page and a folder of its parts."""

from collections.abc import Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from .. import files
from ..analysis.comparing.comparison import Comparison, compare
from ..inference.results.description import is_simulated
from ..inference.results.fit import Fit, posterior_of
from ..notes import issue
from . import export, tables
from .kinds import comparison as of_several
from .kinds import model as of_one
from .maps import subjects
from .maps.atlas import Atlas
from .result import Context, Result
from .web_page import Run, as_page, is_page

# Patterns of the files that only some reports have.
OPTIONAL_FILES = ("states.csv", "units.csv", "groups.csv", "figures/*.png", *files.MAP_FILES)


class Report(NamedTuple):
    compared: of_several.Compared
    result: Result
    facts: dict[str, Any]  # for JSON, beyond the comparison's

    @classmethod
    def of(
        cls,
        fits: Mapping[str, Fit],
        comparison: Comparison,
        context: Context,
        cure: Mapping[str, pd.Series],
    ) -> "Report":
        """A model that was fitted by two methods is still one model."""
        compared = of_several.Compared(fits, comparison)
        if len(compared.main) > 1 or len({fit.model for fit in fits.values()}) > 1:
            if cure:
                issue(["--cure was not used, since it is for the report of one model."])
            return cls(compared, of_several.describe(compared, context), {})
        [fit] = compared.main.values()
        checks = of_one.checks_of(posterior_of(fit), cure)
        return cls(compared, of_one.describe(fit, context, checks), checks.to_dict())

    def _tables(self) -> dict[str, bytes]:
        (fits, comparison), switching = self.compared, self.compared.switching
        found = {"comparison.csv": export.to_csv(comparison.table)}
        numbered = {"table1": tables.estimates(fits, comparison), "table2": tables.covariates(fits)}
        for name, titled in numbered.items():
            formats = export.in_all_formats(*titled)
            found |= {f"tables/{name}{suffix}": text for suffix, text in formats.items()}
        if switching is not None:
            found["states.csv"] = export.to_csv(fits[switching].states())
            found["units.csv"] = export.to_csv(fits[switching].units())
        grouped = [one for one in self.compared.ranked if posterior_of(fits[one]).model.levels.size]
        if grouped:
            found["groups.csv"] = export.to_csv(fits[grouped[0]].groups())
        return found

    def contents(self, path: Path, atlas: Atlas | None, run: Run) -> dict[Path, bytes]:
        """Give the page alone if `path` names one; else the page, then tables and figures."""
        best = self.compared.comparison.best or next(iter(self.compared.main))
        fit, more = self.compared.fits[best], dict[str, bytes]()
        if atlas is not None:
            drawn = atlas.map_of(subjects.of_result(fit), is_simulated(posterior_of(fit)))
            picture = drawn.picture._replace(
                caption=f"{drawn.picture.caption} The model is {best}."
            )
            warnings = list(dict.fromkeys([*run.warnings, *drawn.notes]))
            run, more = run._replace(map=picture, warnings=warnings), drawn.files
        page = as_page(self.result, run)
        if is_page(path):
            return {path: page}
        figures = {f"figures/{one.name}.png": one.png for one in self.result.pictures()}
        named = {"report.html": page} | self._tables() | more | figures
        return {path / name: content for name, content in named.items()}


def write_report(
    fits: Mapping[str, Fit],
    path: files.PathLike,
    *,
    executor: Executor | None = None,
    shapes: Any = None,
    shape_id: str | None = None,
) -> Comparison:
    """Compare fits, and write the report: its verdict, warnings, tables and figures.

    The report of one model has its equation, overdispersion and CURE plots instead.

    Parameters
    ----------
    fits : dict of Fit
        The fits by name, as from `fit_many`.
    path : str or Path
        A path that ends in ``.html`` gets one self-contained page. Any other is a folder, which
        also gets the figures, and the paper's tables as text, CSV, LaTeX and HTML.
    executor : concurrent.futures.Executor, optional
        Runs the separate jobs in parallel. The numbers do not depend on it.
    shapes : GeoDataFrame, str or Path, optional
        The units' shapes, for a map of the best model.
    shape_id : str, optional
        The shapes' column of ids. By default it is the one that matches the units.

    Returns
    -------
    Comparison
        The comparison that the report shows.

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb", method="mle")
    >>> comparison = ms.write_report({"nb": fit}, "report.html")
    """
    files.check_writable(path, folder=not is_page(path))
    atlas = None if shapes is None else Atlas(shapes, shape_id)
    comparison = compare(fits, executor=executor)
    report = Report.of(fits, comparison, Context(), {})
    contents = report.contents(Path(path), atlas, Run(comparison.warnings))
    files.write_all(contents)
    issue(files.left_over(Path(path), OPTIONAL_FILES, contents))
    return comparison
