"""Compressed files and zip archives, unpacked within the size limit."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from ... import limits
from ...errors import InputError, listing, option, unknown
from ..options import ReadOptions

_STREAMS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,  # R also compresses its files in these two ways
    rb"\xfd7zXZ\x00": lzma.open,
}
_TABLES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".dbf"),
    *(".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rdata", ".rda", ".gz"),
}
_ABOUT = re.compile(r"read.?me|leia.?me|licen[cs]e|codebook|metadata|dictionary", re.IGNORECASE)
_NUMBERED_PAGES = {
    "10000": "mac-roman",
    "20866": "koi8-r",
    "21866": "koi8-u",
    "28603": "iso8859-13",
    "28605": "iso8859-15",
    "54936": "gb18030",
}
_CHUNK = 2**22
_KEPT_UNMEASURED = 2**28  # more than this is unpacked twice: to measure it, then to keep it


class File(NamedTuple):
    raw: bytes
    name: str


def check_size(what: str, size: int) -> None:
    limits.check(f"bytes {what}", size, limits.FILE_BYTES, "Use fewer columns.")


def read_path(path: Path) -> bytes:
    try:
        check_size(f"in {path}", path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def several(holder: str, names: list[str]) -> InputError:
    """Return the error for a file in which --sheet must choose."""
    return InputError(
        f"{holder}: {listing(map(repr, names), 12)}. Choose one, as in {option('sheet', names[0])}."
    )


def opener(raw: bytes) -> Any:
    """Return the function that unpacks the bytes, or None unless they are compressed."""
    return next((one for mark, one in _STREAMS.items() if re.match(mark, raw)), None)


def _drain(open_stream: Callable[[], Any], name: str, measured: int = 0) -> bytes:
    """A stream's own word for its size is not trusted, and no memory is taken on it."""
    chunks, size, kept = [], 0, max(measured, _KEPT_UNMEASURED)
    with open_stream() as stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            if size > limits.FILE_BYTES:
                raise InputError(
                    f"{name} unpacks to more than the limit of {limits.FILE_BYTES:,} bytes. Use "
                    "fewer columns."
                )
            if size <= kept:
                chunks.append(chunk)
    return b"".join(chunks) if size <= kept else _drain(open_stream, name, size)


def decompress(file: File) -> File:
    raw = _drain(lambda: opener(file.raw)(io.BytesIO(file.raw)), file.name)
    return File(raw, re.sub(r"\.(gz|bz2|xz)$", "", file.name, flags=re.IGNORECASE))


def read_member(archive: zipfile.ZipFile, item: zipfile.ZipInfo) -> bytes:
    if item.flag_bits & 1:
        raise InputError(f"{item.filename} has a password. Unpack it first.")
    # Python unpacks the other methods without a bound on memory, or not at all.
    if item.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{item.filename} is zipped by an unusual method. Unpack it first.")
    check_size(f"in {item.filename} once unpacked", item.file_size)
    return _drain(lambda: archive.open(item), item.filename)


def members(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """List the archive's files, without folders and hidden ones."""
    files = (item for item in archive.infolist() if not item.is_dir())
    return [item for item in files if not re.search(r"(^|/)(\.[^./]|__MACOSX)", item.filename)]


def _suffix(item: zipfile.ZipInfo) -> str:
    return PurePosixPath(item.filename).suffix.lower()


def _tables(items: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """Without what describes the data: a README, and text files smaller than a table."""
    tables = [item for item in items if _suffix(item) in _TABLES] or items
    tables = [item for item in tables if not _ABOUT.search(item.filename)] or tables
    largest = max((item.file_size for item in tables if _suffix(item) != ".txt"), default=0)
    return [item for item in tables if _suffix(item) != ".txt" or item.file_size >= largest]


def _named(items: list[zipfile.ZipInfo], wanted: str) -> list[zipfile.ZipInfo]:
    def spellings(item: zipfile.ZipInfo) -> tuple[str, ...]:
        path = PurePosixPath(item.filename.casefold())
        return str(path), path.name, path.stem if _suffix(item) in _TABLES else ""

    return [item for item in items if wanted.casefold() in spellings(item)]


def _codec(text: str) -> str:
    """Python's name for ANSI 1252, OEM 866, 88591, or Windows's 28591 and 65001."""
    if part := re.fullmatch(r"(?:ISO)?[-_ ]?(?:8859[-_ ]?|2859)(\d\d?)", text, re.IGNORECASE):
        return f"iso8859-{part[1]}"
    page = re.fullmatch(r"(?:ANSI|OEM|CP|WIN(?:DOWS)?|MS|IBM)?[-_ ]?(\d+)", text, re.IGNORECASE)
    return _NUMBERED_PAGES.get(page[1], f"cp{page[1]}") if page else text


def code_page(raw: bytes, name: str, notes: list[str]) -> str | None:
    """Return the encoding that a shapefile's .cpg file names for its table."""
    text = raw[:40].decode("ascii", "ignore").strip("\0\r\n\t ")
    try:
        return ReadOptions(encoding=_codec(text) or None).encoding
    except InputError:
        notes.append(f"passed over the unknown encoding {text!r} in {name}")
    return None


def _code_page(archive: zipfile.ZipFile, table: zipfile.ZipInfo, notes: list[str]) -> str | None:
    wanted = str(PurePosixPath(table.filename.casefold()).with_suffix(".cpg"))
    for item in archive.infolist():
        if _suffix(table) == ".dbf" and item.filename.casefold() == wanted:
            return code_page(read_member(archive, item), item.filename, notes)
    return None


def unzip(file: File, options: ReadOptions, notes: list[str]) -> tuple[File, ReadOptions]:
    """The archive's one table, or the one that `sheet` names; and the options left for it."""
    with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
        items = members(archive)
        if not items:
            raise InputError(f"There is no file in {file.name}.")
        named = [] if options.sheet is None else _named(items, str(options.sheet))
        tables = named or _tables(items)
        names = [item.filename for item in tables]
        if len(tables) > 1 and options.sheet is not None and not named:
            raise unknown("file", options.sheet, names)
        if len(tables) > 1:
            raise several(f"{file.name} holds several tables", names)
        [table] = tables
        if not named and (others := [item.filename for item in items if item is not table]):
            notes.append(f"took {table.filename}, not {listing(others, 3)} (--sheet sets it)")
        encoding = options.encoding or _code_page(archive, table, notes)
        options = replace(options, encoding=encoding, sheet=None if named else options.sheet)
        return File(read_member(archive, table), f"{file.name}/{table.filename}"), options
