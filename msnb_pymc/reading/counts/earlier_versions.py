"""Absent rows in a table of versions: a count with no row in a release was 0 then.

The steps that add zeros need one row for each unit and period. So they run on the latest versions,
and the earlier ones are put back afterwards.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...errors import InputError
from ...frames import columns
from ...periods import two_columns
from ...versions.release_dates import read_releases
from ..layouts.melt import Long
from . import row_keys, series


class Earlier(NamedTuple):
    """The table as the file has it. Arrays are by its rows."""

    frame: pd.DataFrame
    as_of: str
    release: np.ndarray
    labels: pd.Index  # of the releases
    latest: pd.Index  # the label of the row that has the same count's last version


def set_aside(long: Long) -> Earlier | None:
    """Leave each count's last version, without its date, if any zeros are to be added."""
    frame, options = long.frame, long.options
    if options.as_of is None or (options.absent != "zero" and options.units is None):
        return None
    if options.period is None:
        raise InputError("--as-of needs --formula and --period, and any --unit.")
    as_of = columns.find(options.as_of, frame.columns)
    keys = [columns.find(key, frame.columns) for key in (options.unit, options.period) if key]
    long.keep(two_columns.plain(frame, keys[-1]).notna().to_numpy())
    frame = long.frame
    releases = read_releases(columns.plain(frame, as_of), options.period_format)
    count = row_keys.count_column(long, "--as-of")
    keys += series.read_by(long, frame.columns.difference([as_of, count, *keys]))
    cells = series.groups(frame, keys)
    last = pd.Series(releases.moment).groupby(cells).transform("idxmax").to_numpy()
    long.keep(last == np.arange(len(frame)))
    long.frame = long.frame.drop(columns=as_of)
    return Earlier(frame, as_of, releases.number, releases.labels, frame.index[last].astype(str))


def _at_openings(rows: pd.DataFrame, position: np.ndarray) -> pd.DataFrame:
    """List the counts that had no row yet in the first release that reached their period."""
    counted = rows.dropna(subset="count")
    opening = np.full(position.max() + 1, rows["release"].max())
    np.minimum.at(opening, counted["position"], counted["release"])
    opening = np.minimum.accumulate(opening[::-1])[::-1][position]
    first = rows.groupby("cell")["release"].min().reindex(range(len(position)))
    cells = np.flatnonzero(~(first <= opening))
    return pd.DataFrame({"cell": cells, "release": opening[cells]})


def _dropped_from_snapshots(rows: pd.DataFrame) -> pd.DataFrame:
    """List the counts that a release left out of a period which it gave in full.

    It gave a period in full if it repeated at least half of the known counts, some unchanged.
    """
    rows = rows.sort_values("release", kind="stable")
    by_cell = rows.groupby("cell")
    rows = rows.assign(
        is_new=by_cell.cumcount() == 0,
        is_same=by_cell["count"].diff() == 0,
        next=by_cell["release"].shift(-1),
        is_listed=True,
    )
    sizes = rows.groupby(["position", "release"])[["is_new", "is_same", "is_listed"]].sum()
    known = sizes["is_new"].groupby("position").cumsum() - sizes["is_new"]
    is_whole = (sizes["is_same"] > 0) & (2 * (sizes["is_listed"] - sizes["is_new"]) >= known)
    whole = sizes.index[is_whole].to_frame(index=False, name=["position", "whole"])
    rows = pd.merge_asof(
        rows[rows["count"] > 0],
        whole.sort_values("whole"),
        left_on="release",
        right_on="whole",
        by="position",
        direction="forward",
        allow_exact_matches=False,
    )
    dropped = rows[rows["whole"] < rows["next"].fillna(np.inf)]
    return pd.DataFrame({"cell": dropped["cell"], "release": dropped["whole"].astype(int)})


def put_back(long: Long, earlier: Earlier) -> None:
    """Give each count its earlier versions again, and each added zero the date of a release."""
    latest, count, options = long.frame, long.count, long.options
    position = row_keys.dated(long, "--as-of").positions
    cell = latest.index.astype(str).get_indexer(earlier.latest)
    stand_ins = long.table.index[long.lacking].astype(str)
    is_kept = (cell >= 0) & ~earlier.latest.isin(stand_ins)
    own, cell = earlier.frame[is_kept], cell[is_kept]
    counts = columns.numbers(columns.plain(own, count))
    if options.blank == "zero":
        counts = np.nan_to_num(counts)
    rows = pd.DataFrame(
        {
            "cell": cell,
            "release": earlier.release[is_kept],
            "position": position[cell],
            "count": counts,
        }
    )
    zeros = _at_openings(rows, position)
    if options.absent == "zero":
        zeros = pd.concat([zeros, _dropped_from_snapshots(rows)])
    else:  # only the units that --units added
        zeros = zeros[~zeros["cell"].isin(cell)]
    zeros = zeros[latest[count].notna().to_numpy()[zeros["cell"]]]

    changing = [name for name in own if not options.is_key(name)]
    versions = latest.iloc[cell].set_axis(own.index)
    long.frame = versions.assign(**own[changing].assign(**{count: columns.narrowed(counts)}))
    long.frame.attrs = latest.attrs
    added = latest.iloc[zeros["cell"]]
    added = added.assign(**{count: 0, earlier.as_of: earlier.labels[zeros["release"]]})
    row_keys.append(long, added, (f"absent row {number + 1}" for number in range(len(added))))
