"""A fit as a netCDF file. docs/reference/saved-fits.md describes the format.

The file holds numbers and text only. Opening it rebuilds the design from the stored columns
through the same restricted formula language as the command line, so it can run no code.
"""

import json
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from ... import limits
from ...errors import InputError, listing, plural
from ...files import PathLike
from ...formulas.term_inputs import Clock, Derived, is_plain
from ...models.binding import rebind
from ...models.model import Model
from ...models.spec import Spec
from ...notes import Kind, Note, of_kind
from ...panel.building import find_roles
from ...panel.neighbours import Neighbours
from ...panel.panel import Panel, Roles
from ...panel.schema import add_sources, place_rows
from ...periods.spellings import FORMAT_1, FORMAT_3
from ..estimate import Estimate, from_posterior, posterior_dataset

FORMAT_VERSION = 8


class Record(NamedTuple):
    """All that a fit is."""

    model: Model
    estimate: Estimate
    notes: list[Note]


def _encode(table: xr.Dataset, key: str, column: pd.Series) -> None:
    """Text and categories become codes and levels; dates become microseconds."""
    dim, attrs = f"{key}_row" if key == "periods" else "row", {"name": json.dumps(column.name)}
    if column.dtype.kind in "if":
        table[key] = dim, column.to_numpy(), attrs | {"kind": "number"}
    elif column.dtype.kind == "M":
        ticks = column.to_numpy("datetime64[us]").astype(np.int64)
        table[key] = dim, ticks, attrs | {"kind": "date"}
    else:
        kind = "category" if isinstance(column.dtype, pd.CategoricalDtype) else "text"
        coded = column.astype("category").cat
        table[key] = dim, coded.codes.to_numpy(np.int32), attrs | {"kind": kind}
        levels = [json.dumps(level) for level in coded.categories.tolist()]
        table[f"{key}_levels"] = f"{key}_level", np.array(levels, dtype=object)


def _decode(table: xr.Dataset, key: str) -> pd.Series:
    values, kind = table[key].to_numpy(), table[key].attrs["kind"]
    name = json.loads(table[key].attrs["name"])
    if kind in ("number", "date"):
        return pd.Series(values.astype("datetime64[us]") if kind == "date" else values, name=name)
    levels = pd.Index([json.loads(level) for level in table[f"{key}_levels"].to_numpy()])
    column = pd.Series(pd.Categorical.from_codes(values, levels), name=name)
    return column if kind == "category" else column.astype(object)


def _encode_neighbours(neighbours: Neighbours) -> xr.Dataset:
    links = neighbours.weights.tocoo()
    return xr.Dataset(
        {
            "ids": ("id", np.array([json.dumps(name) for name in neighbours.ids], dtype=object)),
            "own": ("link", links.row.astype(np.int64)),
            "other": ("link", links.col.astype(np.int64)),
            "weight": ("link", links.data),
        }
    )


def _decode_neighbours(group: xr.Dataset) -> Neighbours:
    ids = pd.Index([json.loads(name) for name in group["ids"].to_numpy()], dtype=object)
    places = group["own"].to_numpy(), group["other"].to_numpy()
    return Neighbours(ids, sparse.csr_array((group["weight"].to_numpy(), places), (len(ids),) * 2))


def base_groups(model: Model, estimate: Estimate) -> dict[str, xr.Dataset]:
    """The groups that ArviZ knows."""
    panel, posterior = model.panel, posterior_dataset(model, estimate)
    coords = {"unit": panel.units.to_numpy(), "period": panel.periods.to_numpy()}
    stats = {name: (("chain", "draw"), values) for name, values in estimate.stats.items()}
    return {
        "posterior": posterior,
        "sample_stats": xr.Dataset(stats, {dim: posterior[dim] for dim in ("chain", "draw")}),
        "observed_data": xr.Dataset({"y": (("unit", "period"), panel.counts)}, coords),
    }


def to_bytes(record: Record) -> bytes:
    model, estimate, notes = record
    schema, frame = model.panel.schema, model.panel.frame
    numbered = frame.index.dtype.kind in "iu"
    table = xr.Dataset(
        coords={"row": frame.index.to_numpy(np.int64) if numbered else range(len(frame))}
    )
    for i, name in enumerate(schema.columns):
        _encode(table, f"column_{i}", frame[name])
    table["used"] = "row", model.panel.used.astype(np.int8)
    table["given"] = "row", model.panel.given.astype(np.int8)
    if schema.calendar is not None:
        _encode(table, "periods", schema.calendar.known)
    groups = base_groups(model, estimate) | {"table": table}
    for name, group in groups.items():  # labels of mixed types have no netCDF form
        mixed = [dim for dim in ("unit", "period") if dim in group and group[dim].dtype == object]
        groups[name] = group.assign_coords({dim: group[dim].astype(str) for dim in mixed})
    if estimate.covariance is not None:
        matrix = model.parameters.matrix
        covariance = ("parameter", "parameter_2"), matrix @ estimate.covariance @ matrix.T
        groups["maximum_likelihood"] = xr.Dataset({"covariance": covariance})
    spec = model.spec.options()
    if (neighbours := spec.pop("neighbours")) is not None:
        groups["neighbours"] = _encode_neighbours(neighbours)
    spec |= {"node_rule": model.spec.node_rule, "retired": model.spec.retired}
    spec["priors"] = {name: str(prior) for name, prior in model.priors.given.items()}
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = {
        "msnb_pymc_format": FORMAT_VERSION,
        "msnb_pymc_version": version("msnb-pymc"),
        "terms_as_in_format": 3 if model.spec.as_in_format_3 else FORMAT_VERSION,
        "spec": json.dumps(spec),
        "info": json.dumps(estimate.info),
        "warnings": json.dumps(notes),
    }
    return bytes(tree.to_netcdf(engine="h5netcdf"))


def _from_tree(tree: xr.DataTree) -> Record:
    spec = Spec.from_options(json.loads(tree.attrs["spec"]))
    as_in_format_3 = bool(tree.attrs.get("terms_as_in_format", 3) == 3)
    spec = replace(spec, as_in_format_3=as_in_format_3, retired=tuple(spec.retired))
    if "neighbours" in tree.children:
        spec = replace(spec, neighbours=_decode_neighbours(tree["neighbours"].to_dataset()))
    table = tree["table"].to_dataset()
    keys = [str(key) for key in table if str(key).removeprefix("column_").isdecimal()]
    frame = pd.concat([_decode(table, key) for key in keys], axis=1).set_axis(table["row"].values)
    periods = _decode(table, "periods") if "periods" in table else None
    if spec.as_in_format_3 and periods is not None:
        as_then = FORMAT_1 if tree.attrs["msnb_pymc_format"] == 1 else FORMAT_3
        spec = replace(spec, period_format=spec.period_format or as_then)
    used = table["used"].to_numpy() > 0
    # Format 1 had no given counts, and its draws belong to the likelihood without them.
    given = table["given"].to_numpy() > 0 if "given" in table else np.zeros_like(used)
    model = rebind(spec, frame, periods, Roles(used, given))
    if not np.array_equal(model.panel.counts, tree["observed_data"]["y"]):
        raise ValueError("its table and its counts differ")
    estimate = from_posterior(model, tree, json.loads(tree.attrs["info"]))
    if "maximum_likelihood" in tree.children:
        inverse = np.linalg.inv(model.parameters.matrix)
        covariance = tree["maximum_likelihood"]["covariance"].to_numpy()
        estimate = replace(estimate, covariance=inverse @ covariance @ inverse.T)
    return Record(model, estimate, of_kind(Kind.SAVED, json.loads(tree.attrs["warnings"])))


def _changed_terms(panel: Panel) -> list[str]:
    """Name the terms whose values in the rows used differ from what a new fit would give them."""
    schema, rows = replace(panel.schema, as_in_format_3=False), panel.source()[0]
    if not panel.schema.as_in_format_3 or all(map(is_plain, schema.sources)):
        return []
    today = add_sources(schema, rows, place_rows(schema, rows))[panel.used]
    changed = {
        source
        for source in schema.sources
        if isinstance(source, Clock | Derived)
        and not np.allclose(today[source.key], panel.frame[source.key][panel.used], 1e-9)
    }
    return [one.name for one in schema.factors if changed.intersection(one.inner.sources)]


def outdated(record: Record) -> list[Note]:
    """Why a fit that opened unchanged should be made again, if it should."""
    panel, texts = record.model.panel, []
    if lost := int((find_roles(panel.schema, panel.frame).given & ~panel.given).sum()):
        texts.append(
            f"This fit was saved in format 1, which ignores the {plural(lost, 'count')} whose "
            "lag() is unknown. Its states, forecasts and rankings miss them: fit the model again."
        )
    if changed := _changed_terms(panel):
        texts.append(
            f"In this fit {listing(dict.fromkeys(changed), 3)} keeps its meaning in format 3, "
            "where silent units have no share of the level and a season of weeks can drift. A new "
            "fit would mend that."
        )
    return of_kind(Kind.SAVED, texts)


def read(path: PathLike) -> Record:
    name = str(path)
    if not Path(path).is_file():
        raise InputError(f"There is no file {name}.")
    try:
        with xr.open_datatree(
            Path(path), engine="h5netcdf", decode_times=False, decode_timedelta=False
        ) as tree:
            found = tree.attrs.get("msnb_pymc_format")
            if found is None:
                raise InputError(
                    f"{name} is not a fit saved by msnb_pymc: it has no format version."
                )
            if found > FORMAT_VERSION:
                raise InputError(
                    f"{name} is in format {found}, newer than the format {FORMAT_VERSION} that "
                    "this release reads. Upgrade msnb_pymc."
                )
            limits.check("bytes in a saved fit", tree.nbytes, 10 * limits.FILE_BYTES, "Refit it.")
            return _from_tree(tree.load())
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise InputError(
            f"{name} is truncated, damaged or not a saved fit ({error}). Copy it again, or refit."
        ) from error
