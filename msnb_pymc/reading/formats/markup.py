"""What calamine would lose from a workbook's cells, rewritten as text before it reads them.

It reads an error and a formula without a saved result as empty, which ``--blank zero`` would make
a zero; and it knows nothing of the format 00000 that gives an id its leading zeros.
"""

import io
import re
import zipfile
from xml.etree import ElementTree

from ... import limits
from .archive import read_member

_UNSAVED = b"formula without a saved result"
_OPEN = rb"<((?:\w+:)?)c (?![^>]*\bt=\"(?:s|str|inlineStr|b|e|d)\")([^>]*)(?<!/)>"
_FORMULA = rb"<(?:\w+:)?f\b[^>]*(?:/>|>[^<]*</(?:\w+:)?f>)"
_NO_VALUE = rb"(?:<(?:\w+:)?v ?/>|<(?:\w+:)?v></(?:\w+:)?v>)?</(?:\w+:)?c>"
_WHOLE_VALUE = rb"<(?:\w+:)?v>(\d+)</(?:\w+:)?v></(?:\w+:)?c>"
_ODS_SHOWN = re.compile(  # an error, or a number shown with leading zeros
    rb'<table:table-cell (?=[^>]*(?:value-type="error"|value-type="float"[^>]*><text:p>0\d+<))'
    rb'([^>]*)(?<!/)><text:p>([^<"]*)</text:p>'
)
_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

type Corner = tuple[int, int]  # row and column, from 0


def _padded_styles(styles: bytes) -> dict[bytes, int]:
    """How many digits each style with a format such as 00000 shows."""
    root = ElementTree.fromstring(styles)
    codes = {
        item.get("numFmtId"): item.get("formatCode", "")
        for item in root.iterfind("{*}numFmts/{*}numFmt")
    }
    formats = (codes.get(item.get("numFmtId"), "") for item in root.iterfind("{*}cellXfs/{*}xf"))
    return {
        str(style).encode(): len(code)
        for style, code in enumerate(formats)
        if re.fullmatch("00+", code)
    }


def _text_cell(cell: re.Match[bytes], text: bytes) -> bytes:
    prefix, attributes = cell[1], re.sub(rb'\bt="n"', b"", cell[2])
    tags = (prefix, attributes, prefix, text, prefix, prefix)
    return b'<%sc %s t="str"><%sv>%s</%sv></%sc>' % tags


def _sheet(xml: bytes, padded: dict[bytes, int]) -> bytes:
    def pad(cell: re.Match[bytes]) -> bytes:
        style = re.search(rb'\bs="(\d+)"', cell[2])
        digits = padded.get(style[1]) if style else None
        return _text_cell(cell, cell[3].zfill(digits)) if digits else cell[0]

    if padded:
        xml = re.sub(_OPEN + b"(?:" + _FORMULA + b")?" + _WHOLE_VALUE, pad, xml)
    if re.search(rb"[<:]f[ >/]", xml):
        xml = re.sub(_OPEN + _FORMULA + _NO_VALUE, lambda cell: _text_cell(cell, _UNSAVED), xml)
    if b't="e"' in xml:
        xml = re.sub(rb'(<(?:\w+:)?c [^>]*)\bt="e"', rb'\1t="str"', xml)
    return xml


def _ods_content(xml: bytes) -> bytes:
    def as_text(cell: re.Match[bytes]) -> bytes:
        sizes = b" ".join(re.findall(rb'table:number-[\w-]+="\d+"', cell[1]))
        value = b'office:value-type="string" office:string-value="%s"' % cell[2]
        return b"<table:table-cell %s %s><text:p>%s</text:p>" % (sizes, value, cell[2])

    return _ODS_SHOWN.sub(as_text, xml)


def ods_merges(raw: bytes, sheet: str) -> list[tuple[Corner, Corner]]:
    """The first and last cell of each merged range, which calamine gives only for Excel's files."""
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        xml = book.read("content.xml")
    if b"-spanned=" not in xml:
        return []

    def size(element: ElementTree.Element, name: str) -> int:
        return int(element.get(f"{_ODS_TABLE}number-{name}", 1))

    tables = ElementTree.fromstring(xml).iter(f"{_ODS_TABLE}table")
    table = next(table for table in tables if table.get(f"{_ODS_TABLE}name") == sheet)
    merges, top = [], 0
    for row in table.iter(f"{_ODS_TABLE}table-row"):
        left = 0
        for cell in row:
            height, width = size(cell, "rows-spanned"), size(cell, "columns-spanned")
            if height * width > 1:
                merges.append(((top, left), (top + height - 1, left + width - 1)))
            left += size(cell, "columns-repeated")
        top += size(row, "rows-repeated")
    return merges


def as_shown(raw: bytes) -> bytes:
    """A zipped workbook, checked against the size limit and rewritten."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(raw)) as source, zipfile.ZipFile(stream, "w") as target:
        size = sum(item.file_size for item in source.infolist())
        limits.check("bytes in the unpacked workbook", size, limits.WORKBOOK_BYTES, "Save as CSV.")
        items = {item.filename: item for item in source.infolist()}
        styles = items.get("xl/styles.xml")
        padded = _padded_styles(read_member(source, styles)) if styles else {}
        for name, item in items.items():
            content = read_member(source, item)
            if "worksheets/" in name and name.endswith(".xml"):
                content = _sheet(content, padded)
            elif name == "content.xml":
                content = _ods_content(content)
            target.writestr(name, content)
    return stream.getvalue()
