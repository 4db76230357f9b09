"""Charts of counts against what was expected, with the threshold and any alarms."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .. import made_by
from ..analysis.alarming.alarms import Alarms, Signals
from ..errors import InputError
from . import style
from .fonts import with_fonts
from .style import BLUE, RED

FEW = 4


def _draw(ax: Axes, rows: pd.DataFrame, earlier: pd.Series, noun: str) -> None:
    time = len(earlier) + np.arange(len(rows))
    observed, expected, threshold = (
        rows[name].to_numpy(float, na_value=np.nan)
        for name in ("observed", "expected", "threshold")
    )
    counts, edges = np.append(earlier, observed), np.append(time, time[-1] + 1) - 0.5
    ax.stairs(
        counts, np.arange(len(counts) + 1) - 0.5, fill=True, color="#B8B8B8", label="Observed"
    )
    ax.stairs(expected, edges, baseline=None, color=BLUE, lw=1.8, label="Expected")
    ax.stairs(threshold, edges, baseline=None, color=RED, lw=1.2, ls="--", label="Alarm threshold")
    is_alarm = rows["alarm"].fillna(False).to_numpy(bool)
    shared = is_alarm & (observed < threshold)  # Only a cluster alarms below the threshold.
    alone = is_alarm & ~shared
    ax.plot(time[alone], observed[alone], "v", color=RED, label="Alarm")
    if shared.any():
        label = "Alarm with its neighbours"
        ax.plot(time[shared], observed[shared], "v", color=RED, mfc="white", label=label)
    ax.set_xlim(-0.5, time[-1] + 1)
    ax.margins(y=0.08)
    style.count_axis(ax)
    style.period_axis(ax, [*earlier.index, *rows.iloc[:, 1]], noun, 4)


def draw_alarms(charts: Mapping[str, tuple[Signals, Any]], what: str, ax: Any) -> np.ndarray:
    """Draw an axes for each unit of a group, under its title."""
    found = style.axes(ax, len(charts), (5.2, 2.7))
    for one, (title, (signals, unit)) in zip(found, charts.items(), strict=False):
        rows = signals.table[signals.table.iloc[:, 0] == unit]
        _draw(one, rows, signals.earlier.loc[unit], signals.noun)
        one.set_title(style.label(title, 44), fontsize="medium", loc="left")
        one.set_ylabel(style.label(what))
    keys = {
        label: handle
        for one in found
        for handle, label in zip(*one.get_legend_handles_labels(), strict=True)
    }
    found[0].legend(keys.values(), keys, frameon=False, fontsize="small", ncols=2, loc="upper left")
    found[0].set_ylim(0, 1.4 * found[0].get_ylim()[1])
    return np.array(found)


@with_fonts
def plot_alarms(
    table: pd.DataFrame, units: Sequence[Any] | None = None, ax: Any = None
) -> np.ndarray:
    """Draw units' counts, with each period's expected count, threshold and any alarm.

    Parameters
    ----------
    table : DataFrame
        A table that `alarms` returned, or some of its rows.
    units : list, optional
        The units to draw. By default they are the four with the highest scores in the newest
        period.
    ax : Figure or sequence of Axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    ndarray of Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import msnb_pymc as ms
    >>> cases = pd.DataFrame({"district": np.repeat(list("ABCD"), 110), "week": [*range(110)] * 4})
    >>> cases["cases"] = np.random.default_rng(1).poisson(5, len(cases))
    >>> keys = {"unit": "district", "period": "week"}
    >>> cases.loc[cases.index[-1], "cases"] = 40
    >>> table = ms.alarms("cases ~ season(52)", cases, last=4, **keys)
    >>> axes = ms.plot_alarms(table, ["D"])
    """
    result = made_by.result_of(table.attrs) if isinstance(table, pd.DataFrame) else None
    if not isinstance(result, Alarms) or table.empty:
        raise InputError("plot_alarms takes the table that alarms() returned, or some of its rows.")
    unit, keys = table.columns[0], [table.columns[0], *filter(None, [result.by])]
    newest = table.drop_duplicates(keys, keep="last").sort_values("score", ascending=False)
    if units is None:
        newest = newest.head(FEW)
    else:
        known = pd.Index(newest[unit].unique())
        wanted = known[style.find_units(known, units)]
        newest = pd.concat([newest[newest[unit] == name] for name in wanted])
    charts = {}
    for names in newest[keys].itertuples(index=False):
        signals = result.groups[names[1] if result.by else None]
        charts[", ".join(map(str, names))] = signals, names[0]
    return draw_alarms(charts, signals.panel.schema.response, ax)
