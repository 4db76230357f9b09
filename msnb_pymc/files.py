"""Writing files so that an interruption or a full disk leaves the earlier ones whole."""

import errno
import glob
import os
import re
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from .errors import InputError, listing

type PathLike = str | os.PathLike[str]

ABOUT_SHEET = "Definitions and settings"  # the last of a result's workbook
READING = "Reading "  # begins the note of what the reader did with a file
PAGE_FILES = (".html", ".htm")
MAP_FILES = ("map.png", "map.gpkg")


def reading_notes(name: str, steps: Collection[str]) -> list[str]:
    """Say in one note what the reader did with a file, or nothing if it took the file as it is."""
    if not steps:
        return []
    return [f"{READING}{name}: {'; '.join(steps)}."]


def expanded(path: str) -> list[str]:
    """Expand ~ and * in a path, as Windows and a quoted pattern leave each program to do."""
    path = os.path.expanduser(path)
    return [path] if os.path.exists(path) else sorted(glob.glob(path)) or [path]


def safe_name(label: str) -> str:
    """A label as a file name that stays in its folder."""
    return re.sub(r"[^\w+-]", lambda match: f"%{ord(match[0]):02x}", label)


def check_writable(path: PathLike, *, folder: bool) -> None:
    """Find out now, before any long work, whether results can go there. Nothing is left behind."""
    path = Path(path)
    try:
        if path.exists() and path.is_dir() != folder:
            kind = "a file, not a folder" if folder else "a folder, not a file"
            raise InputError(f"Cannot write to {path}: it is {kind}. Choose another path.")
        home = path if folder else path.parent
        existing = next(one for one in (home, *home.parents) if one.exists())
        trial = _beside(existing / "trial", "partial")  # on Windows, tempfile retries for ever
        trial.touch(exist_ok=False)
        trial.unlink()
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another path."
        ) from error


class PartlyWritten(OSError):
    """Some files were replaced and could not be put back. The message names them."""


def _beside(path: Path, suffix: str) -> Path:
    return path.with_name(f".{uuid.uuid4().hex}.{suffix}")


def _keep_copy(path: Path, copy: Path) -> None:
    try:
        os.link(path, copy, follow_symlinks=False)
    except (OSError, NotImplementedError):  # not every file system has links
        shutil.copy2(path, copy, follow_symlinks=False)


def _put_back(replaced: list[Path], earlier: dict[Path, Path]) -> list[str]:
    """Undo what was moved into place, and describe whatever could not be undone."""
    failures = []
    for path in replaced:
        copy = earlier.pop(path, None)
        try:
            if copy is None:
                path.unlink(missing_ok=True)
            else:
                copy.replace(path)
        except OSError:
            earlier_version = f", and its earlier version is {copy}" if copy else ""
            failures.append(f"{path} is new{earlier_version}")
    return failures


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write every file or none: under temporary names first, and then into place."""
    staged: dict[Path, Path] = {}
    earlier: dict[Path, Path] = {}
    replaced: list[Path] = []
    try:
        for path, content in contents.items():
            if path.is_dir():
                raise IsADirectoryError(errno.EISDIR, "A folder has that name", str(path))
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = _beside(path, "partial")
            with staged[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            if len(contents) > 1 and os.path.lexists(path):
                earlier[path] = _beside(path, "earlier")
                _keep_copy(path, earlier[path])
        for path, temporary in staged.items():
            try:
                temporary.replace(path)
            except OSError as error:  # name the user's file, not the temporary one
                raise OSError(error.errno, error.strerror or str(error), str(path)) from error
            replaced.append(path)
    except BaseException as error:
        if len(contents) > 1 and (failures := _put_back(replaced, earlier)):
            raise PartlyWritten(f"{error}. {'; '.join(failures)}") from error
        raise
    finally:
        for temporary in (*staged.values(), *earlier.values()):
            with suppress(OSError):
                temporary.unlink(missing_ok=True)


def left_over(
    folder: Path, patterns: Iterable[str], current: Collection[PathLike]
) -> Iterator[str]:
    """Warn of the files that match these patterns and are none of the `current` ones.

    They are only named. One may be last week's submission, or another command's, or edited.
    """
    known = {Path(path).resolve() for path in current}
    found = {path for pattern in patterns for path in folder.glob(pattern) if path.is_file()}
    older = sorted(
        path.relative_to(folder).as_posix() for path in found if path.resolve() not in known
    )
    if older:
        yield (
            f"The folder {folder} also holds {listing(older, 12)}, which this run did not write. "
            "Delete or move what is left from an earlier run before you hand the results on."
        )


def write(path: PathLike, content: bytes) -> None:
    check_writable(path, folder=False)
    write_all({Path(path): content})
