"""Writing files so that an interruption or a full disk leaves the earlier ones whole."""

import os
import re
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from .errors import InputError

type PathLike = str | os.PathLike[str]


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
        with tempfile.TemporaryFile(dir=next(p for p in (home, *home.parents) if p.exists())):
            pass
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another path."
        ) from error


def write_all(contents: Mapping[Path, bytes]) -> None:
    """Write every file under a temporary name, and only then move them into place."""
    staged: dict[Path, Path] = {}
    try:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            staged[path] = path.with_name(f".{uuid.uuid4().hex}.partial")
            with staged[path].open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        for path, temporary in staged.items():
            temporary.replace(path)
    finally:
        for temporary in staged.values():
            temporary.unlink(missing_ok=True)


def write(path: PathLike, content: bytes) -> None:
    check_writable(path, folder=False)
    write_all({Path(path): content})
