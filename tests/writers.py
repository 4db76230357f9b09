"""Tables as the bytes of each file format, written by libraries other than our readers."""

import gzip
import io
import struct
import tempfile
import warnings
import zipfile
from pathlib import Path

import pandas as pd

import msnb_pymc as ms


def read(content, **options):
    raw = content if isinstance(content, bytes) else content.encode()
    return ms.read_table(io.BytesIO(raw), **options)


def said(content, **options):
    """The table, and all that was said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = read(content, **options)
    return frame, " ".join(str(warning.message) for warning in caught)


def saved(frame, method, **options):
    stream = io.BytesIO()
    getattr(frame, method)(stream, **options)
    return stream.getvalue()


def through_file(write):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        write(str(path))
        return path.read_bytes()


def zipped(files, method=zipfile.ZIP_DEFLATED):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(change=None, **sheets):
    import openpyxl

    book, stream = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book)
    book.save(stream)
    return stream.getvalue()


def rows_of(frame):
    return [list(frame), *frame.astype(object).where(frame.notna(), None).values.tolist()]


def xls(frame):
    import xlwt

    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for i, row in enumerate(rows_of(frame)):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(stream)
    return stream.getvalue()


def dbf(frame, encoding="cp1252", driver=0, deleted=()):
    """dBase III, by its published layout."""
    width = 24
    kinds = [b"N" if column.dtype.kind in "if" else b"C" for _, column in frame.items()]
    head = struct.pack(
        "<4BIHH17xB2x",
        3,
        120,
        1,
        1,
        len(frame),
        33 + 32 * len(kinds),
        1 + width * len(kinds),
        driver,
    )
    for name, kind in zip(frame, kinds, strict=True):
        head += struct.pack("<11sc4xB15x", name.encode(encoding), kind, width)
    body = b""
    for number, row in enumerate(rows_of(frame)[1:]):
        cells = (b"" if value is None else str(value).encode(encoding) for value in row)
        body += (b"*" if number in deleted else b" ") + b"".join(c.ljust(width) for c in cells)
    return head + b"\r" + body + b"\x1a"


def readstat(kind, frame, **options):
    import pyreadstat

    return through_file(lambda path: getattr(pyreadstat, f"write_{kind}")(frame, path, **options))


def _for_r(frame):
    texts = dict.fromkeys(frame.select_dtypes(["object", "string"]), "string[python]")
    return frame.astype(texts).set_axis(pd.RangeIndex(1, len(frame) + 1))


def rds(frame, **options):
    import rdata

    return through_file(lambda path: rdata.write_rds(path, _for_r(frame), **options))


def rda(objects, **options):
    import rdata

    objects = {k: _for_r(v) if isinstance(v, pd.DataFrame) else v for k, v in objects.items()}
    return through_file(lambda path: rdata.write_rda(path, objects, **options))


def csv(frame, **options):
    return frame.to_csv(index=False, float_format="%.10g", **options).encode()


FORMATS = {
    "csv": csv,
    "semicolons in cp1252": lambda frame: csv(frame, sep=";").decode().encode("cp1252"),
    "tabs in utf-16": lambda frame: csv(frame, sep="\t").decode().encode("utf-16"),
    "gzip": lambda frame: gzip.compress(csv(frame)),
    "zip": lambda frame: zipped({"data/table.csv": csv(frame), "README.txt": "About"}),
    "xlsx": lambda frame: workbook(data=rows_of(frame)),
    "xls": xls,
    "ods": lambda frame: saved(frame, "to_excel", engine="odf", index=False),
    "parquet": lambda frame: saved(frame, "to_parquet", index=False),
    "rds": rds,
    "rdata": lambda frame: rda({"table": frame, "seed": 1}, compression="xz"),
    "dbf": dbf,
    "stata": lambda frame: saved(frame, "to_stata", write_index=False, version=118),
    "spss": lambda frame: readstat("sav", frame),
    "sas transport 5": lambda frame: readstat("xport", frame, file_format_version=5),
    "sas transport 8": lambda frame: readstat("xport", frame, file_format_version=8),
}
# Their column names are short, and have only letters and digits.
PLAIN_NAMES = {"dbf", "stata", "spss", "sas transport 5", "sas transport 8"}


def r_vector(kind, values, **attributes):
    """R's serialisation in text. 10 is logical, 13 integer, 14 double, 16 character, 19 a list.

    25 is an S4 object, which has only attributes.
    """
    items = [f"262153\n{len(v)}\n{v}" if kind == 16 else str(v) for v in values]
    tags = [f"1026\n1\n262153\n{len(k)}\n{k}\n{v}" for k, v in attributes.items()]
    flags = kind + 512 * bool(tags) + 256 * ("class" in attributes)
    length = [] if kind == 25 else [str(len(items))]
    return "\n".join([str(flags), *length, *items, *tags, *["254"] * bool(tags)])


def r_classed(name, kind, values, **attributes):
    return r_vector(kind, values, **attributes, **{"class": r_vector(16, [name])})


def r_frame(rows, **vectors):
    about = {"names": r_vector(16, list(vectors)), "row.names": r_vector(13, ["NA", -rows])}
    return r_classed("data.frame", 19, vectors.values(), **about)


def r_file(value):
    return f"A\n2\n262658\n131840\n{value}\n"


def sts(start=(2020, 11), freq=12, epoch=(1, 2, 3), neighbourhood=(0, 1, 2, 1, 0, 1, 2, 1, 0)):
    """Three periods of the units A, B and C, as the surveillance package keeps them."""

    def matrix(values):
        names = r_vector(19, ["254", r_vector(16, "ABC")])
        return r_vector(14, values, dim=r_vector(13, [3, 3]), dimnames=names)

    slots = {
        "epoch": r_vector(14, epoch),
        "epochAsDate": r_vector(10, [int(epoch[0] > 1000)]),
        "start": r_vector(14, start),
        "freq": r_vector(14, [freq]),
        "observed": matrix(range(9)),
        "populationFrac": matrix([10] * 3 + [20] * 3 + [30] * 3),
        "neighbourhood": matrix(neighbourhood),
    }
    return r_file(r_classed("sts", 25, [], **slots))
