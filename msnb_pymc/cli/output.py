"""Results to standard output and files; everything else to standard error."""

import glob
import json
import os
import shlex
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from .. import files, notes
from ..errors import InputError, listing
from ..files import MAP_FILES, PAGE_FILES

if TYPE_CHECKING:
    from ..report.maps.atlas import Map

_SHOWN_ROWS = 40
TABLE_FILES = (".csv", ".xlsx")
RESULT_FILES = TABLE_FILES + PAGE_FILES
ARGUMENTS = "msnb_pymc.arguments"  # the key under which click's context keeps them


def say(text: str) -> None:
    click.echo(text, err=True)


def _quoted(word: Any) -> str:
    """Use double quotes around single ones where that is safe, since people must read it."""
    is_plain = "'" in word and not set(word) & set('"$`\\!')
    return f'"{word}"' if is_plain else shlex.quote(word)


def command_line() -> str:
    """Return the command that is running, as one could type it again."""
    context = click.get_current_context()
    return " ".join(map(_quoted, ["msnb-pymc", context.info_name, *context.meta[ARGUMENTS]]))


def show(result: object, facts: dict[str, Any], as_json: bool) -> None:
    """JSON has every note issued so far."""
    facts = facts | {"warnings": notes.issued()}
    click.echo(json.dumps(facts, allow_nan=False) if as_json else result)


@contextmanager
def warnings_last() -> Iterator[None]:
    """Every note issued inside goes to standard error at the end, once."""
    with notes.diverted():
        try:
            yield
        finally:
            for note in notes.issued():
                say(f"Warning: {note}")


def _encoded(result: Any, suffix: str) -> bytes:
    """Encode a table, a fit or bytes; or what a function gives, where that takes time."""
    from ..report import export

    result = result() if callable(result) else result
    if isinstance(result, bytes):
        return result
    if suffix == ".nc":
        from ..inference.results.fit import as_bytes

        return as_bytes(result)
    if suffix == ".xlsx":
        from ..report import workbook

        return workbook.of_table(result)
    return export.to_csv(result)


class Destination:
    """Where --out points. It is checked at once, before any long work."""

    def __init__(
        self, out: str | None, suffixes: tuple[str, ...], inputs: Iterable[str | None]
    ) -> None:
        """With one of `suffixes` it is a file, else a folder. No result may replace an input."""
        self.path = None if out is None else Path(os.path.expanduser(out))
        self.is_file = self.path is not None and self.path.suffix.lower() in suffixes
        paths = (
            "/dev/stdin" if name == "-" else os.path.expanduser(name) for name in inputs if name
        )
        self._inputs = list(filter(os.path.exists, paths))
        if self.path is not None:
            self._check_spared(self.path)
            files.check_writable(self.path, folder=not self.is_file)

    def _check_spared(self, path: Path) -> None:
        if os.path.exists(path) and any(map(path.samefile, self._inputs)):
            raise InputError(f"Cannot write to {path}: it is an input. Choose another --out.")

    def place(self, name: str) -> Path:
        """Give a result's path, which is in the folder, or beside the file and named after it."""
        assert self.path is not None
        path = self.path.with_name(f"{self.path.stem}_{name}") if self.is_file else self.path / name
        self._check_spared(path)
        return path

    def write(
        self,
        results: Mapping[str, Any],
        drawn: "Map | None" = None,
        optional: Iterable[str] = (),
        entry: str | None = None,
    ) -> None:
        """Write each result under its name in the folder, or else the first to the file of --out.

        `optional` and `entry` are as for `write_paths`.
        """
        if self.path is not None:
            paths = [self.path] if self.is_file else list(map(self.place, results))
            of_map = {self.place(name): one for name, one in drawn.files.items()} if drawn else {}
            contents = dict(zip(paths, results.values(), strict=False)) | of_map
            self.write_paths(contents, optional, self.place(entry) if entry else None)

    def write_paths(
        self, results: Mapping[Path, Any], optional: Iterable[str] = (), entry: Path | None = None
    ) -> None:
        """Names every file, or only the `entry` that leads to the rest.

        `optional` are patterns of the files that only some runs of the command write. A warning
        names those that are there from an earlier run.
        """
        assert self.path is not None
        for path in results:
            self._check_spared(path)
        files.write_all({path: _encoded(one, path.suffix.lower()) for path, one in results.items()})
        if entry is None or len(results) == 1:
            say(f"Wrote {', '.join(map(str, results))}.")
        else:
            others = dict.fromkeys(one.relative_to(entry.parent).parts[0] for one in results)
            del others[entry.name]
            say(f"Wrote {entry}, and beside it {listing(others, 12)}.")
        folder = self.path.parent if self.is_file else self.path
        if self.is_file:
            optional = [
                f"{glob.escape(self.path.stem)}_{name}" for name in optional if name in MAP_FILES
            ]
        notes.issue(files.left_over(folder, optional, [*results, *self._inputs]))


def _as_flags(options: Mapping[str, Any]) -> str:
    words = []
    for option, value in options.items():
        if option == "priors":
            option, value = "prior", [f"{key}={prior}" for key, prior in value.items()]
        for one in value if isinstance(value, list) else [value]:
            words += [f"--{option}", str(one)]
    return shlex.join(words)


class Mixture(NamedTuple):
    """What auto is made of. For any other model, it has no members."""

    members: Mapping[str, Mapping[str, Any]]  # each with its options
    weights: Any  # a table of horizons × members

    def facts(self) -> dict[str, Any]:
        if not self.members:
            return {}
        return {"members": self.members, "weights": self.weights.to_dict("list")}

    def __str__(self) -> str:
        """Write the text that follows a result.

        A member's flags can be pasted in place of --model auto.
        """
        from .. import display

        if not self.members:
            return ""
        weights = self.weights.round(2).head(_SHOWN_ROWS).reset_index()
        parts = [
            display.for_console("The weights of auto's members:", weights),
            "Give a member's flags for --model and --formula to change it. A number in its name "
            "is the horizon that it is fitted for.",
            *(f"{name}:\n  {_as_flags(options)}" for name, options in self.members.items()),
        ]
        return "".join(f"\n\n{part}" for part in parts)
