"""dBase tables (.dbf), as GIS and health information systems keep them."""

import struct
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from ... import limits
from ...errors import listing, plural
from .encodings import redecode_frame

_VERSIONS = b"\x03\x04\x30\x31\x32\x83\x8b\xf5"
_SIZES = struct.Struct("<4xIHH")  # rows, bytes in the header, bytes in a row
_ELSEWHERE = "MGP0"  # memos, whose content is in another file, and FoxPro's own flags
# Programs write these two for "the system's code page", whatever the text really is.
_UNSPECIFIC_DRIVERS = (0x00, 0x57)


def is_dbf(raw: bytes) -> bool:
    if len(raw) < 65 or raw[0] not in _VERSIONS:
        return False
    rows, header, width = _SIZES.unpack_from(raw)
    return 0 <= len(raw) - (header + rows * width) <= 2


def read_dbf(raw: bytes, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    from dbfread import DBF, FieldParser
    from dbfread.codepages import codepages

    class Lenient(FieldParser):
        def parse(self, field: Any, data: bytes) -> Any:
            """A cell that is no date or number stays text, and is an error where it is used."""
            try:
                return super().parse(field, data)
            except ValueError:
                return data.strip(b"\0 ").decode("latin-1") or None

    rows, header, width = _SIZES.unpack_from(raw)
    if len(raw) < header + rows * width:
        raise ValueError(f"it ends before its {rows:,} rows do")
    with tempfile.TemporaryDirectory() as folder:  # the library reads only from a path
        path = Path(folder) / "table.dbf"
        path.write_bytes(raw)
        table = DBF(
            str(path),
            encoding="latin-1",
            ignorecase=False,
            parserclass=Lenient,
            recfactory=lambda items: [value for _, value in items],
            ignore_missing_memofile=True,
        )
        limits.check_table(rows, len(table.fields))
        records, deleted = list(iter(table)), len(table.deleted)
    if len(records) + deleted < rows:
        raise ValueError(f"only {len(records) + deleted:,} of its {rows:,} rows are whole")
    if deleted:
        notes.append(f"skipped {plural(deleted, 'row')} marked as deleted")
    if memos := [field.name for field in table.fields if field.type in "MGP"]:
        notes.append(f"left out the memo column {listing(memos)}")
    kept = [field.type not in _ELSEWHERE for field in table.fields]
    frame = pd.DataFrame(records, columns=table.field_names).loc[:, kept]
    if (driver := table.header.language_driver) in codepages.keys() - _UNSPECIFIC_DRIVERS:
        encoding = encoding or codepages[driver][0]
    return redecode_frame(frame, encoding, notes)
