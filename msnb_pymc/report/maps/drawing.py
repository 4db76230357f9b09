"""One column on a map, in colours that colour-blind readers can tell apart."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoSeries
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from ...errors import InputError
from ...geo import ground
from ...geo.layers import AREAS, LINES, POINTS
from .. import style
from .annotations import draw_marks, draw_scale

_PROBABILITY = re.compile(
    r"(p_count_state|p_zero|p_any|p_outbreak|p_rise|p01|p10|p1_bar|.*_p_top)(_lower|_upper)?"
)
# Categories with a colour of their own.
_MEANING = dict.fromkeys(("ALARM", "in the network"), style.RED)
_MEANING |= dict.fromkeys(("no alarm", "other road"), "#DCE6EE")
_EMPHASIS: dict[str | None, float] = {style.RED: 0.8, "#DCE6EE": 0.1}
_SKEWED = 8  # the largest value over the median, from which a root scale shows more
_EDGE, _FAINT = "#333333", "#a0a0a0"
_ABSENT: dict[int, dict[str, Any]] = {
    AREAS: {"facecolor": "#f2f2f2", "edgecolor": _FAINT, "hatch": "////", "linewidth": 0.4},
    LINES: {"color": _FAINT, "linestyle": ":", "linewidth": 1.0},
    POINTS: {"color": _FAINT, "marker": "x"},
}


class _Colouring(NamedTuple):
    rgba: np.ndarray  # of each value
    emphasis: np.ndarray  # from 0 to 1
    scale: ScalarMappable | None  # for numbers
    key: list[Patch]  # for categories


def _root(values: np.ndarray) -> np.ndarray:
    return np.sign(values) * np.sqrt(np.abs(values))


def _is_probability(values: pd.Series) -> bool:
    return bool(_PROBABILITY.fullmatch(str(values.name))) and values.abs().max() < 1.001


def _of_numbers(values: pd.Series) -> _Colouring:
    """Values of both signs diverge from 0. A few large ones must not leave the rest one colour."""
    numbers = values.to_numpy(float)
    sizes, is_signed = np.abs(numbers), numbers.min() < 0
    is_probability = _is_probability(values)
    high = 1.0 if is_probability else sizes.max() or 1.0
    low = -high if is_signed else 0.0
    norm = colors.Normalize(low, high)
    if not is_probability and high > _SKEWED * np.median(sizes):
        norm = colors.FuncNorm((_root, lambda root: root * np.abs(root)), low, high)
    red_is_bad = "RdBu" if str(values.name).startswith("prevented") else "RdBu_r"
    scale = ScalarMappable(norm, red_is_bad if is_signed else "viridis_r")
    return _Colouring(scale.to_rgba(numbers), np.asarray(norm(sizes.clip(max=high))), scale, [])


def _of_categories(values: pd.Series) -> _Colouring:
    codes, kinds = pd.factorize(values.astype(str), sort=True)
    if len(kinds) > len(style.COLOURS):
        raise InputError(
            f"{values.name!r} has {len(kinds):,} different texts, and a map can tell "
            f"{len(style.COLOURS)} apart. Draw a column of numbers, or join some."
        )
    palette = colors.to_rgba_array(
        [_MEANING.get(kind, one) for kind, one in zip(kinds, style.COLOURS, strict=False)]
    )
    key = [Patch(color=palette[at], label=f" {style.label(kind)}") for at, kind in enumerate(kinds)]
    emphasis = np.array([_EMPHASIS.get(_MEANING.get(kind), 0.5) for kind in kinds])
    return _Colouring(palette[codes], emphasis[codes], None, key)


def _flat(geometry: GeoSeries, has_value: np.ndarray) -> GeoSeries:
    """Degrees go on an equal-area plane: the world's, or one about the shapes with a value."""
    if geometry.crs is None or not geometry.crs.is_geographic:
        return geometry
    west, south, east, north = geometry[has_value].total_bounds
    is_world = east - west > 180 and north - south > 90
    return geometry.to_crs("EPSG:8857" if is_world else ground.centred(geometry[has_value], "laea"))


def _frame(ax: Axes, geometry: GeoSeries, has_value: np.ndarray) -> np.ndarray:
    """Return all shapes, unless they reach far beyond those with a value.

    Says which are in view.
    """
    bounds = geometry.bounds.to_numpy()
    own = geometry[has_value].total_bounds
    reach = max(own[2] - own[0], own[3] - own[1]) or np.inf
    near = (bounds[:, :2] <= own[2:] + reach) & (bounds[:, 2:] >= own[:2] - reach)
    in_view = near.all(axis=1) & np.isfinite(bounds).all(axis=1)
    low = np.maximum(bounds[in_view, :2].min(axis=0), own[:2] - reach)
    high = np.minimum(bounds[in_view, 2:].max(axis=0), own[2:] + reach)
    margin = 0.03 * (high - low).max() or 1.0
    ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    return in_view


def _paint(ax: Axes, geometry: GeoSeries, kind: int, rgba: np.ndarray, weight: np.ndarray) -> None:
    """Lines and points have a dark edge, so that pale ones show."""
    thinning = np.clip(20 / np.sqrt(len(geometry)), 0.15, 1)
    if kind == AREAS:
        geometry.plot(ax=ax, color=rgba, edgecolor=_FAINT, linewidth=0.5 * thinning, aspect=None)
    elif kind == LINES:
        widths = 2 * thinning + 3.5 * weight * np.maximum(thinning, weight**2)
        for colour, width in ((_EDGE, widths + 0.7 * thinning), (rgba, widths)):
            geometry.plot(ax=ax, color=colour, linewidth=width, capstyle="round", aspect=None)
    else:
        sizes, edge = thinning * (25 + 60 * weight), {"edgecolor": _EDGE, "linewidth": 0.4}
        geometry.plot(ax=ax, color=rgba, markersize=sizes, aspect=None, zorder=3, **edge)


def _parts(geometry: GeoSeries) -> tuple[GeoSeries, np.ndarray]:
    """Single shapes, indexed by the position of their whole; and the kind of each."""
    parts = geometry.reset_index(drop=True).explode()
    return parts, shapely.get_dimensions(parts.to_numpy())


def _mark_absent(ax: Axes, geometry: GeoSeries, label: str) -> list[Any]:
    parts, kinds = _parts(geometry)
    for kind in np.unique(kinds):
        size = {"markersize": 12} if kind == POINTS else {}
        parts[kinds == kind].plot(ax=ax, aspect=None, **_ABSENT[kind], **size)
    marks = {
        AREAS: Patch(label=label, **_ABSENT[AREAS]),
        LINES: Line2D([], [], label=label, **_ABSENT[LINES]),
        POINTS: Line2D([], [], label=label, linestyle="", **_ABSENT[POINTS]),
    }
    return [marks[kind] for kind in np.unique(kinds)]


def draw(
    ax: Axes,
    geometry: GeoSeries,
    values: pd.Series,
    title: str,
    absent: str,
    marks: Mapping[str, str],
) -> Axes:
    """`values` has one for each shape, or NaN. `marks` are written on the shapes with those ids."""
    is_number = values.dtype.kind in "iuf"
    has_value = (np.isfinite(values) if is_number else values.notna()).to_numpy()
    if not has_value.any():
        raise InputError(f"No unit with a shape has a value of {values.name!r}.")
    colouring = (_of_numbers if is_number else _of_categories)(values[has_value])
    geometry = _flat(geometry, has_value)
    in_view = _frame(ax, geometry, has_value)
    key = colouring.key + _mark_absent(ax, geometry[in_view & ~has_value], absent)
    parts, kinds = _parts(geometry[has_value])
    for kind in np.unique(kinds)[::-1]:
        own = parts[kinds == kind]
        # Small areas lie on top, where they overlap; and large values among lines and points.
        own = own.iloc[np.lexsort((colouring.emphasis[own.index], -shapely.area(own.to_numpy())))]
        at = own.index.to_numpy()
        _paint(ax, own.reset_index(drop=True), kind, colouring.rgba[at], colouring.emphasis[at])
    ax.set_aspect("equal")
    ax.set_axis_off()
    draw_scale(ax, geometry.crs)
    draw_marks(ax, geometry[has_value], marks)
    ax.set_title(style.label(title, 48), fontsize="medium")
    if colouring.scale is not None:
        bar = ax.figure.colorbar(colouring.scale, ax=ax, shrink=0.6, panchor=False)
        if _is_probability(values):
            bar.ax.yaxis.set_major_formatter(PercentFormatter(1))
        elif values.abs().max() >= 1000:
            bar.ax.yaxis.set_major_formatter("{x:,.0f}")
    if key:
        ax.legend(handles=key, frameon=False, ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0))
    return ax
