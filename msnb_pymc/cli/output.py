"""Results to standard output and files; everything else to standard error."""

import json
import os
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from .. import files, notes
from ..errors import InputError

_SHOWN_ROWS = 40


def say(text: str) -> None:
    click.echo(text, err=True)


def show(result: object, facts: dict[str, Any], warnings: Iterable[str], as_json: bool) -> None:
    """`warnings` are those that the result carries. All that were issued meanwhile go before."""
    warnings = list(dict.fromkeys([*notes.issued(), *warnings]))
    text = json.dumps(facts | {"warnings": warnings}, allow_nan=False) if as_json else result
    click.echo(text)
    notes.issue(warnings)


@contextmanager
def warnings_last() -> Iterator[None]:
    """Every note issued inside goes to standard error at the end, once."""
    with notes.diverted():
        try:
            yield
        finally:
            for note in notes.issued():
                say(f"Warning: {note}")


class Destination:
    """Where --out points. It is checked at once, before any long work."""

    def __init__(
        self, out: str | None, suffixes: tuple[str, ...] = (), inputs: Iterable[str | None] = ()
    ) -> None:
        """No result may replace one of `inputs`."""
        self.path = None if out is None else Path(out)
        self.is_file = self.path is not None and self.path.suffix.lower() in suffixes
        self._inputs = [Path(name) for name in inputs if name and os.path.exists(name)]
        if self.path is not None:
            self._check_spared(self.path)
            files.check_writable(self.path, folder=not self.is_file)

    def _check_spared(self, path: Path) -> None:
        if os.path.exists(path) and any(map(path.samefile, self._inputs)):
            raise InputError(f"Cannot write to {path}: it is an input. Choose another --out.")

    def write(self, makers: dict[str, Callable[[], bytes]]) -> None:
        """Each file into the folder; or, if --out names a file, the one with its suffix."""
        if (path := self.path) is None:
            return
        if self.is_file:
            [name] = (name for name in makers if name.endswith(path.suffix.lower()))
            wanted = {path: makers[name]}
        else:
            wanted = {path / name: make for name, make in makers.items()}
        self.write_paths({target: make() for target, make in wanted.items()})

    def write_paths(self, contents: dict[Path, bytes]) -> None:
        for path in contents:
            self._check_spared(path)
        files.write_all(contents)
        say(f"Wrote {', '.join(map(str, contents))}.")


TABLE_FILES = (".csv", ".xlsx")


def table_files(name: str, table: Any, with_xlsx: bool) -> dict[str, Callable[[], bytes]]:
    from ..report import export

    makers = {f"{name}.csv": lambda: export.to_csv(table)}
    if with_xlsx:
        makers[f"{name}.xlsx"] = lambda: export.to_xlsx(table)
    return makers


def member_lines(members: Mapping[str, Mapping[str, Any]]) -> str:
    """Each member of auto as flags, a line each, that can be pasted in place of --model auto."""
    lines = [
        "",
        "auto mixes these equally. Give one's flags for --model and --formula to change it.",
    ]
    for name, options in members.items():
        words = []
        for option, value in options.items():
            if option == "priors":
                option, value = "prior", [f"{key}={prior}" for key, prior in value.items()]
            for one in value if isinstance(value, list) else [value]:
                words += [f"--{option}", str(one)]
        lines += ["", f"{name}:", f"  {shlex.join(words)}"]
    return "\n".join(["", *lines]) if members else ""


def show_table(
    name: str,
    title: str,
    table: Any,
    columns: Any,
    as_json: bool,
    after: str = "",
    beside: Mapping[str, Any] | None = None,
) -> None:
    """Text shows the first rows of `columns`, then `after`. JSON has `name` and `beside`."""
    from .. import display

    rest = len(table) - _SHOWN_ROWS
    more = [f"{rest:,} more rows: --out or --json gives them all."] * (rest > 0)
    text = display.for_console(title, table[columns].head(_SHOWN_ROWS), more)
    facts = {name: display.json_ready(table.to_dict("records"))} if as_json else {}
    show(text + after, {**facts, **(beside or {})}, (), as_json)
