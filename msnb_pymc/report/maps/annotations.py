"""What is written on a map: its scale, and the marks of its top units."""

from collections.abc import Mapping

import numpy as np
import pyproj
from geopandas import GeoSeries
from matplotlib.axes import Axes

from ...errors import InputError
from ...geo import ground
from .. import style

_METRES = {"km": 1000.0, "mi": 1609.344}
_TOO_WIDE = 8e6  # metres: no one scale holds over a larger part of the globe
_NEAR = 0.06  # of the map's width: marks that would be closer are moved apart
_TURNS = np.exp(1j * np.radians([45, 135, -45, -135, 90, -90, 0, 180]))


def _metres_a_unit(ax: Axes, crs: pyproj.CRS) -> float:
    """Measure on the ground, across the middle of the map, since a projection may stretch it."""
    (left, right), middle = ax.get_xlim(), np.mean(ax.get_ylim())
    ends = (left + right) / 2 + np.array([-0.05, 0.05]) * (right - left)
    try:
        longitude, latitude = ground.transformer(crs, ground.DEGREES).transform(ends, [middle] * 2)
    except InputError:
        return np.nan
    return pyproj.Geod(ellps="WGS84").line_length(longitude, latitude) / (ends[1] - ends[0])


def draw_scale(ax: Axes, crs: pyproj.CRS | None) -> None:
    """Draw a bar in kilometres and one in miles under the map, if its coordinates are known."""
    width = float(np.ptp(ax.get_xlim())) * (np.nan if crs is None else _metres_a_unit(ax, crs))
    if not 0 < width < _TOO_WIDE:
        return
    for at, (name, metres) in enumerate(_METRES.items()):
        most = 0.25 * width / metres
        power = 10.0 ** np.floor(np.log10(most))
        length = max(first * power for first in (1, 2, 5) if first * power <= most)
        start, end = 0.02 + 0.45 * at, 0.02 + 0.45 * at + length * metres / width
        bar = {"arrowstyle": "|-|,widthA=0.2,widthB=0.2", "shrinkA": 0, "shrinkB": 0, "lw": 0.9}
        ax.annotate("", (start, 0), (end, 0), "axes fraction", arrowprops=bar)
        text = f"{length:,.10g} {name}"
        ax.text(end + 0.01, 0, text, transform=ax.transAxes, va="center", size="small")


def draw_marks(ax: Axes, geometry: GeoSeries, marks: Mapping[str, str]) -> None:
    """Write each mark beside its shape, in the nearest place that no other has taken."""
    reach = _NEAR * max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
    shapes = geometry.reindex(list(marks)).dropna()
    points = shapes[~shapes.is_empty].representative_point()
    spots = (points.x + 1j * points.y).to_dict()
    taken = list(spots.values())
    for name, spot in spots.items():
        # Text is wider than it is high.
        stretch = max(1, len(marks[name]) / 3)
        places = spot + reach * np.outer([1, 2, 3], _TURNS).ravel()
        apart = places[:, None] - np.array(taken)
        room = np.hypot(apart.real / stretch, apart.imag).min(axis=1)
        taken.append(place := places[np.minimum(room, 0.7 * reach).argmax()])
        ax.annotate(
            style.label(marks[name], 20),
            (spot.real, spot.imag),
            (place.real, place.imag),
            ha="center",
            va="center",
            size="small",
            bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": "#333333", "lw": 0.6},
            arrowprops={"arrowstyle": "-", "lw": 0.8, "shrinkB": 0},
            zorder=5,
        )
