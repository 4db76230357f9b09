"""Bytes to text, in the encoding that is declared, marked or most likely."""

import codecs
import re

import pandas as pd

from ...errors import InputError, option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_ALPHABETS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874"]
_EAST_ASIAN = ["cp932", "gb18030", "cp949", "cp950"]
# Up to three accented letters beside a plain one, as in população and Größe.
_ACCENTED = rb"[\x8a\x8c\x8e\x9a\x9c\x9e\xc0-\xff]{1,3}"
_IN_LATIN_WORD = re.compile(
    rb"(?<=[A-Za-z])%s(?![\x80-\xff])|(?<![\x80-\xff])%s(?=[A-Za-z])" % (_ACCENTED, _ACCENTED)
)


def _legacy_encoding(raw: bytes) -> str:
    """Accents inside Latin words are Western; runs of high bytes are another script."""
    sample = raw[: 10**6]
    runs = [len(run) for run in re.findall(rb"[\x80-\xff]+", sample)]
    accents = sum(map(len, _IN_LATIN_WORD.findall(sample)))
    if sum(runs) > 1.8 * len(runs) and accents < 0.7 * sum(runs):
        from charset_normalizer import from_bytes

        if guess := from_bytes(sample, cp_isolation=_OTHER_ALPHABETS + _EAST_ASIAN).best():
            return guess.encoding
    return "latin-1" if re.search(rb"[\x81\x8d\x8f\x90\x9d]", raw) else "cp1252"


def _mixed(raw: bytes) -> str | None:
    """UTF-8 into which a few Western bytes were pasted, so that one word keeps one spelling."""
    text, stray = raw.decode(errors="surrogateescape"), re.compile("[\udc80-\udcff]")
    if 2 * len(stray.findall(text)) >= len(re.findall("[\x80-\ud7ff]", text)):
        return None
    return stray.sub(lambda m: bytes([ord(m[0]) - 0xDC00]).decode("cp1252", "replace"), text)


def decode(raw: bytes, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:1000].count(0) > len(raw[:1000]) / 4:
        encoding = "utf-16-le" if raw[1:1000:2].count(0) > raw[:1000:2].count(0) else "utf-16-be"
    if encoding is None:
        try:
            return raw.decode()
        except UnicodeDecodeError:
            if (mended := _mixed(raw)) is not None:
                notes.append("read stray bytes in UTF-8 text as cp1252")
                return mended
            encoding = _legacy_encoding(raw)
            notes.append(f"guessed the encoding {encoding} (--encoding sets it)")
    try:
        return raw.decode(encoding)
    except ValueError as error:
        raise InputError(
            f"The file is not {encoding} text throughout. Name its encoding, as in "
            f"{option('encoding', 'cp1252')}, or save it as UTF-8."
        ) from error


def _texts(column: pd.Series) -> list[str]:
    if column.dtype.kind != "O":
        return []
    return [value for value in column.dropna().unique() if isinstance(value, str)]


def redecode_frame(frame: pd.DataFrame, encoding: str | None, notes: list[str]) -> pd.DataFrame:
    """A frame whose names and texts were read as Latin-1, with those read rightly."""
    texts = [*frame.columns, *(text for _, column in frame.items() for text in _texts(column))]
    accented = [text for text in dict.fromkeys(texts) if not text.isascii()]
    if not accented:
        return frame
    parting = "\x1e"  # one guess is made from all of them
    raw = parting.join(text.replace(parting, " ") for text in accented).encode("latin-1")
    right = dict(zip(accented, decode(raw, encoding, notes).split(parting), strict=True))

    def mend(value: object) -> object:
        return right.get(value, value) if isinstance(value, str) else value

    mended = [column.map(mend) if _texts(column) else column for _, column in frame.items()]
    return pd.concat(mended, axis=1).rename(columns=mend)
