"""The table of the effects of groups."""

import numpy as np
import pandas as pd

from ...errors import InputError
from ...formulas.groups import level_text
from .. import budget
from .averages import INTERVAL
from .posterior import Posterior


def has_groups(posterior: Posterior) -> bool:
    """A random intercept counts: it is the effect of the group that each unit is."""
    return posterior.unbounded


def _of_terms(posterior: Posterior) -> list[pd.DataFrame]:
    model, tables = posterior.model, []
    draws = posterior.plausible(posterior.allowance(budget.GROUPS))
    positions = model.levels.members(model.panel.cells)[0][model.panel.observed]
    rows = np.bincount(positions.ravel(), minlength=draws.shape[1])
    for term in model.levels.terms:
        lower, upper = np.quantile(draws[:, term.at], INTERVAL, axis=0)
        estimate = posterior.central[term.at]
        columns = {"term": term.name, "level": term.group.names, "rows": rows[term.at]}
        bounds = {"lower": np.minimum(lower, estimate), "upper": np.maximum(upper, estimate)}
        tables.append(pd.DataFrame(columns | {"estimate": estimate} | bounds))
    return tables


def _of_units(posterior: Posterior, units: pd.DataFrame) -> pd.DataFrame:
    panel, ends = posterior.model.panel, {"estimate": "", "lower": "_lower", "upper": "_upper"}
    columns = {
        "term": f"1|{panel.unit_name}",
        "level": [level_text(unit) for unit in panel.units],
        "rows": panel.observed.sum(axis=1),
    }
    return pd.DataFrame(columns | {name: units[f"unit_effect{end}"] for name, end in ends.items()})


def group_table(posterior: Posterior, units: pd.DataFrame | None) -> pd.DataFrame:
    """See `Fit.groups`. `units` is the table of units, if the model has a random intercept."""
    if not has_groups(posterior):
        raise InputError("This fit has no effects of groups. Add a term such as (1|county).")
    tables = _of_terms(posterior) if posterior.model.levels.size else []
    tables += [] if units is None else [_of_units(posterior, units)]
    table = pd.concat(tables, ignore_index=True)
    if not posterior.estimate.info.get("converged", True):
        table[["lower", "upper"]] = np.nan
    return table
