"""A hub's own rules for one target, from the tasks.json that the hubverse defines."""

import datetime as dt
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ... import files
from ...errors import InputError, listing
from ...formulas.factors import level_name

_COLUMNS = ("reference_date", "target", "horizon", "target_end_date", "location")
_ADVICE = {
    "reference_date": "Choose a round with --reference-date.",
    "horizon": "Set the number of horizons, from 0 on, with --horizon.",
    "target_end_date": "Check --reference-date and --horizon.",
    "location": "Spell ids as the hub does, name its total with --total, and choose with --where.",
    "quantile": "Choose the levels with --quantiles.",
}


class _Values(NamedTuple):
    """What a column must hold and may hold, as text."""

    required: list[str]
    allowed: list[str]

    @classmethod
    def read(cls, entry: dict[str, Any]) -> "_Values":
        required, optional = (
            list(map(level_name, entry.get(k) or [])) for k in ("required", "optional")
        )
        return cls(required, required + optional)

    def faults(self, what: str, column: pd.Series, advice: str) -> Iterator[str]:
        found, shown = list(map(str, column.unique())), self.allowed
        if extra := [value for value in found if value not in self.allowed]:
            takes = (
                listing(shown, 8) if len(shown) <= 8 else f"{shown[0]}, {shown[1]} … {shown[-1]}"
            )
            yield f"It takes no {what} {listing(extra)}, only {takes or 'an empty one'}. {advice}"
        if lacking := [value for value in self.required if value not in found]:
            yield f"It also needs the {what} {listing(lacking)}. {advice}"


class _Output(NamedTuple):
    """The rules for one output type in one round."""

    name: str
    is_required: bool
    columns: dict[str, _Values]
    levels: _Values
    samples: tuple[int, int]  # the fewest and the most
    due: dict[str, Any]

    @classmethod
    def read(cls, name: str, task: dict[str, Any], due: dict[str, Any]) -> "_Output":
        entry = task["output_type"][name]
        levels = _Values.read(entry.get("output_type_id") or {})
        sampling = entry.get("output_type_id_params") or {}
        before_version_4 = sampling.get("is_required", bool(levels.required))
        return cls(
            name,
            is_required=bool(entry.get("is_required", before_version_4)),
            columns={column: _Values.read(own) for column, own in task["task_ids"].items()},
            levels=levels,
            samples=(
                int(sampling.get("min_samples_per_task", 1)),
                int(sampling.get("max_samples_per_task", 10**9)),
            ),
            due=due,
        )

    def faults(self, rows: pd.DataFrame) -> Iterator[str]:
        if set(self.columns) != set(_COLUMNS):
            yield f"Its columns are {listing(self.columns, 9)}, which --hub cannot write."
            return
        for column, advice in _ADVICE.items():
            if column in self.columns:
                yield from self.columns[column].faults(column, rows[column], advice)
        if self.name == "quantile":
            yield from self.levels.faults("quantile", rows["output_type_id"], _ADVICE["quantile"])
        fewest, most = self.samples
        if (
            self.name == "sample"
            and not fewest <= (size := rows["output_type_id"].nunique()) <= most
        ):
            wanted = fewest if fewest == most else f"{fewest} to {most}"
            yield f"It wants {wanted} samples, not {size}. Give --samples {fewest}."


class HubRules(NamedTuple):
    path: str
    outputs: list[_Output]  # those of the target, in every round

    @classmethod
    def read(cls, path: files.PathLike, target: str) -> "HubRules":
        targets, units, outputs = list[str](), list[str](), list[_Output]()
        try:
            for one in json.loads(Path(path).expanduser().read_bytes())["rounds"]:
                due = dict(one.get("submissions_due") or {})
                _closing(due, dt.date.today())  # so that a fault in it shows here
                for task in one["model_tasks"]:
                    own = _Values.read(task["task_ids"].get("target", {})).allowed
                    targets += own
                    if target in own:
                        units += [
                            str(one.get("target_units", ""))
                            for one in task.get("target_metadata", [])
                            if one.get("target_id") == target
                        ]
                        outputs += [_Output.read(name, task, due) for name in task["output_type"]]
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            ArithmeticError,
            RecursionError,
        ) as error:
            raise InputError(
                f"{path} is not a hub's tasks.json ({type(error).__name__}: {error}). That file "
                "is in the folder hub-config of the hub's repository."
            ) from error
        if not outputs:
            raise InputError(
                f"The hub in {path} has no target {target!r}. It has "
                f"{listing(map(repr, dict.fromkeys(targets)), 9) or 'no column of targets'}."
            )
        if shares := [one for one in units if re.search("proportion|percent|rate", one.lower())]:
            raise InputError(
                f"The hub's target {target!r} is a {shares[0]}, and this forecasts counts."
            )
        return cls(str(path), outputs)

    def _of_round(self, day: str) -> list[_Output]:
        """Return those of that round; or, if there is no such round, all."""
        own = [
            one
            for one in self.outputs
            if day in one.columns.get("reference_date", _Values([], [])).allowed
        ]
        return own or self.outputs

    def closes(self, reference: dt.date) -> dt.date:
        return _closing(self._of_round(str(reference))[0].due, reference)

    def check(self, table: pd.DataFrame) -> None:
        """Raise an error that lists every rule that the submission breaks."""
        outputs, faults = self._of_round(table["reference_date"][0]), list[str]()
        for name, rows in table.groupby("output_type"):
            found = [list(one.faults(rows)) for one in outputs if one.name == name]
            kinds = listing(dict.fromkeys(one.name for one in outputs))
            found.sort(key=len)
            faults += found[0] if found else [f"It takes no {name}s, only: {kinds}."]
        for one in outputs:
            if one.is_required and one.name not in set(table["output_type"]):
                advice = f" Give --samples {one.samples[0]}." if one.name == "sample" else ""
                faults.append(f"It also needs the output type {one.name}.{advice}")
        if faults:
            raise InputError(
                f"The hub would reject this submission, by its rules in {self.path}. "
                + " ".join(dict.fromkeys(faults))
            )


def _closing(due: dict[str, Any], reference: dt.date) -> dt.date:
    """Return a round's last day, which a hub gives as a date or as days from the reference date."""
    end = due.get("end", 0)
    return dt.date.fromisoformat(end) if isinstance(end, str) else reference + dt.timedelta(end)
