"""The public surface. It may grow; nothing in surface.json may ever change or go."""

import dataclasses
import inspect
import json
from pathlib import Path

import pytest

import msnb_pymc as ms
from msnb_pymc.cli.main import commands

ROOT = Path(__file__).parents[1]


def arguments(function):
    signature = inspect.signature(function)
    bare = [item.replace(annotation=item.empty) for item in signature.parameters.values()]
    return str(inspect.Signature(bare))


def surface():
    found = {}
    for name in ms.__all__:
        value = getattr(ms, name)
        if inspect.isfunction(value):
            found[name] = arguments(value)
            continue
        fields = (
            [item.name for item in dataclasses.fields(value)]
            if dataclasses.is_dataclass(value)
            else []
        )
        own = [key for key in (*fields, *vars(value)) if not key.startswith(("_", "rv_"))]
        members = {key: getattr(value, key, None) for key in own}
        found[name] = {
            key: arguments(item) if callable(item) else None for key, item in members.items()
        }
    for name, command in commands.commands.items():
        flags = (flag for option in command.params for flag in option.opts + option.secondary_opts)
        found[f"msnb-pymc {name}"] = " ".join(
            sorted(flag for flag in flags if flag.startswith("--"))
        )
    return found


def test_names_arguments_and_flags_are_pinned():
    assert surface() == json.loads((ROOT / "tests/surface.json").read_text())


def test_every_flag_has_its_help():
    for command in commands.commands.values():
        assert all(option.name == "source" or option.help for option in command.params)


@pytest.mark.parametrize("function", [ms.fit, ms.fit_many, ms.backtest, ms.nb])
def test_an_unknown_keyword_is_pythons_error_and_ours(function):
    with pytest.raises(TypeError, match="Did you mean 'period'") as caught:
        function("crashes ~ 1", ms.example(), perod="year")
    assert isinstance(caught.value, ms.InputError)
