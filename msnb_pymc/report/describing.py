"""Describing a result in a notebook, and saving it as a page or a workbook."""

import importlib
import pkgutil
from pathlib import Path
from typing import Any

import pandas as pd

from .. import files, made_by
from ..errors import InputError
from ..frames import columns
from ..notes import to_issue
from ..panel.unit_columns import UnitColumns
from . import console, kinds, web_page
from .result import Context, Result


class Description:
    """The answer, tables and figures of a result. It shows itself in a notebook."""

    def __init__(self, result: Result, warnings: list[str]) -> None:
        self._result, self._run = result, web_page.Run(warnings)

    def __repr__(self) -> str:
        return console.as_text(self._result)

    def _repr_html_(self) -> str:
        return web_page.for_notebook(self._result, self._run)

    def save(self, path: files.PathLike) -> None:
        """Write a self-contained page (``.html``) or a workbook (``.xlsx``)."""
        from .workbook import as_workbook

        if not web_page.is_page(path) and Path(path).suffix.lower() != ".xlsx":
            raise InputError(f"Give a path that ends in .html or .xlsx, not {path}.")
        files.check_writable(path, folder=False)
        write = web_page.as_page if web_page.is_page(path) else as_workbook
        files.write_all({Path(path): write(self._result, self._run)})


def _kind_of(subject: Any) -> Any:
    for found in pkgutil.iter_modules(kinds.__path__):
        module = importlib.import_module(f"{kinds.__name__}.{found.name}")
        if isinstance(subject, module.SUBJECT):
            return module
    raise InputError(
        "describe takes a Fit, an Evaluation, or a table as alarms, forecast, nowcast, screen or "
        "effects returned it. A table that was read from a file has lost its model."
    )


def describe(
    result: Any,
    data: pd.DataFrame | None = None,
    *,
    label: str | None = None,
    population: str | None = None,
    outcome: str | None = None,
) -> Description:
    """Describe a result as the command line does: its answer, tables, figures and method.

    Parameters
    ----------
    result : Fit, Evaluation, Evaluations or DataFrame
        A table must be as `alarms`, `effects`, `forecast`, `nowcast`, `predict` or `screen`
        returned it. The whole result is described, even if the table was cut down since.
    data : DataFrame, optional
        A table with the units' column, and with any others that should describe them.
    label, population : str, optional
        The columns of `data` that name the units, and that give rates per 100,000.
    outcome : str, optional
        What is counted, such as ``"fatal crashes"``, if the column's name does not say.

    Returns
    -------
    Description
        An object that shows itself in a notebook. Its method ``save(path)`` writes a page
        (``.html``) or a workbook (``.xlsx``).

    Examples
    --------
    >>> import msnb_pymc as ms
    >>> roads = ms.example()
    >>> keys = {"unit": "segment", "period": "year"}
    >>> fit = ms.fit("crashes ~ log(aadt)", roads, model="nb+ri", method="map", **keys)
    >>> ms.describe(ms.screen(fit), roads).save("sites.xlsx")
    """
    subject, warnings = result, getattr(result, "warnings", [])
    if isinstance(result, pd.DataFrame):
        subject, warnings = made_by.result_of(result.attrs), result.attrs.get("warnings", [])
    kind, units = _kind_of(subject), UnitColumns()
    if data is not None:
        units = UnitColumns.of(columns.tidy_frame(data), kind.keys(subject), label, population)
    elif label or population:
        raise InputError("label and population name columns of data, so give that too.")
    return Description(kind.describe(subject, Context(units, outcome)), to_issue(warnings))
