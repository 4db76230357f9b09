"""A user's shapes, and the maps of results on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from ...analysis.evaluating.evaluation import Evaluation
from ...files import MAP_FILES
from ...frames import columns
from ...inference.results.fit import Fit
from ...notes import issue
from ...panel import unit_names
from ...panel.along_routes import Places, Placing
from ...panel.neighbours import names_of
from ...panel.unit_columns import UnitColumns
from ...reading.shapes import read_shapes
from .. import style
from ..fonts import with_fonts
from ..rendering import render
from ..result import Picture
from . import subjects
from .subjects import Subject

if TYPE_CHECKING:
    from geopandas import GeoSeries

_SIZE = (6.0, 5.4)


def _draw(subject: Subject, geometry: "GeoSeries", names: Sequence[str], ax: Any) -> list[Axes]:
    from .drawing import draw

    ids, drawn = names_of(subject.table[subject.unit]), []
    for one, name in zip(style.axes(ax, len(names), _SIZE), names, strict=False):
        values = columns.plain(subject.table, name).set_axis(ids).reindex(geometry.index)
        marks = dict(zip(names_of(list(subject.marks)), subject.marks.values(), strict=True))
        title = subject.titles.get(name, name)
        drawn.append(draw(one, geometry, values, title, subject.absent, marks))
    return drawn


class Map(NamedTuple):
    picture: Picture
    geopackage: bytes
    notes: list[str]

    @property
    def files(self) -> dict[str, bytes]:
        return dict(zip(MAP_FILES, (self.picture.png, self.geopackage), strict=True))


class Atlas:
    def __init__(self, shapes: Any, shape_id: str | None) -> None:
        self._shapes, self._shape_id = read_shapes(shapes), shape_id
        self._is_settled = False  # whether they are known to be the units' own, or have been cut

    def _cut_if_routes(self, units: pd.Series, places: Places | None) -> None:
        """If the shapes are lines of whole routes, put the units' parts of them in their place."""
        from ...geo import routes

        places = places or Places.of_names(units)
        if places is None or self._is_settled:
            return
        self._is_settled = True
        if lines := routes.lines_of_routes(self._shapes, units, places, self._shape_id):
            self._shapes = routes.cut_routes(self._shapes, lines, places, str(units.name))
            self._shape_id = str(units.name)

    def check(self, data: pd.DataFrame, unit: str, placing: Placing | None = None) -> None:
        """Find out before any long work whether the shapes are those of the data's units."""
        from ...geo.matching import outline

        data = unit_names.with_column(data, unit)
        units = columns.plain(data, columns.find(unit, data))
        places = None
        if (placing and placing.route) or Places.of_names(units):
            places = Places.of(UnitColumns.of(data, {"unit": unit}).table, placing or Placing())
        self._cut_if_routes(units, places)
        outline(self._shapes, units, self._shape_id)

    def outlines(self, subject: Subject) -> tuple["GeoSeries", list[str]]:
        """Their notes are issued."""
        from ...geo.matching import outline

        self._cut_if_routes(subject.units, None)
        geometry, _, notes = outline(self._shapes, subject.units, self._shape_id)
        issue(notes)
        return geometry, notes

    def map_of(self, subject: Subject, simulated: bool) -> Map:
        from .geopackage import to_geopackage

        (geometry, notes), names = self.outlines(subject), subject.shown()
        png = render(_draw, subject, geometry, names, simulated=simulated)
        caption = " ".join(f"{subject.titles[name]}." for name in names)
        caption = f"{caption} {subject.about_marks}".strip()
        package = to_geopackage(subject.layers, subject.unit, geometry)
        return Map(Picture("map", caption, png), package, notes)


@with_fonts
def plot_map(
    result: Fit | Evaluation | pd.DataFrame | pd.Series,
    shapes: Any,
    column: str | None = None,
    *,
    shape_id: str | None = None,
    unit: str | None = None,
    period: object = None,
    ax: Any = None,
) -> Axes:
    """Draw a column of a result on a map. That needs the extra ``geo``.

    Parameters
    ----------
    result : DataFrame, Series, Fit or Evaluation
        A table with a row for each unit, or for each unit and period, as from `forecast` or
        `screen`. A fit stands for its units, and an evaluation for its sites.
    shapes : GeoDataFrame, str or Path
        The units' areas, lines or points. For segments that `count` named, a line for each route
        will do.
    column : str, optional
        A column of numbers, or of a few categories. By default it is the result's main figure.
    shape_id : str, optional
        The shapes' column of ids. By default it is the one that matches the units.
    unit : str, optional
        The table's column of units, if that is neither its index nor its first column.
    period : str or int, optional
        The period to draw. By default it is a forecast's first, and otherwise the last.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import geopandas
    >>> import shapely
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> fit = ms.fit("cases ~ 1", cases, model="nb", spread="lag(cases)", method="map", **keys)
    >>> areas = [shapely.box(at, 0, at + 1, 1) for at in range(4)]
    >>> shapes = geopandas.GeoDataFrame({"district": list("ABCD")}, geometry=areas)
    >>> ax = ms.plot_map(ms.forecast(fit), shapes)
    """
    subject = subjects.of_result(result, unit, period)
    name = subject.shown()[0] if column is None else columns.find(column, subject.table.columns)
    geometry, _ = Atlas(shapes, shape_id).outlines(subject)
    return _draw(subject, geometry, [name], ax)[0]
