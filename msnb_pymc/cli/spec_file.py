"""Reading a TOML spec, which holds the same options as the flags."""

import datetime as dt
import tomllib
from pathlib import Path
from typing import Any

from ..errors import InputError, check_choice
from ..inference.settings import SETTINGS
from ..models.spec import OPTIONS

READING = {
    "sheet": (str, int),
    "header": int,
    "encoding": str,
    "decimal": str,
    "dash": str,
    "missing": list,
    "wide": bool,
    "wide_units": bool,
    "blank": str,
    "absent": str,
    "cumulative": bool,
    "until": (str, int, dt.date),
    "units": str,
    "units_sheet": (str, int),
}
_KINDS: dict[str, Any] = READING | {"data": str, "models": (list, dict), "priors": dict}
_KINDS |= dict.fromkeys(("formula", "unit", "period", "period_format", "where"), str)
_KINDS |= dict.fromkeys(("model", "neighbours", "as_of", "shapes", "shape_id"), str)
NAMING = ("label", "population", "outcome")
_KINDS |= dict.fromkeys(NAMING, str)
_KINDS |= {"spread": (str, list), "calibrate": bool}


def _checked(table: Any, keys: list[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table of options.")
    table = {key.replace("-", "_"): value for key, value in table.items()}
    for key, value in table.items():
        check_choice(f"key in {where}", key, keys)
        if not isinstance(value, _KINDS.get(key, object)):
            raise InputError(f"{value!r} is not a valid value for {key} in {where}.")
    if not all(isinstance(prior, str) for prior in table.get("priors", {}).values()):
        raise InputError(f'Priors in {where} are text, such as "Normal(0, 1)".')
    return table


def read_spec(path: str) -> dict[str, Any]:
    try:
        spec = tomllib.loads(Path(path).expanduser().read_text("utf-8-sig"))
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the spec {path} as TOML in UTF-8: {error}") from error
    spec = _checked(spec, list(dict.fromkeys([*OPTIONS, *SETTINGS, *_KINDS])), path)
    models = spec.get("models", {})
    named = {str(name): {} for name in models} if isinstance(models, list) else models
    spec["models"] = {
        name: _checked(own, [*OPTIONS, *SETTINGS], f"[models.{name}]")
        for name, own in named.items()
    }
    for table in (spec, *spec["models"].values()):
        for key in {"data", "units", "neighbours", "shapes"} & table.keys():
            table[key] = str(Path(path).parent / table[key])
    return spec
