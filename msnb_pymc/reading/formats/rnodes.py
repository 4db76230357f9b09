"""The tree that rdata parses an R file into, and the plain values in it."""

from typing import Any

import numpy as np

type Node = Any  # an rdata.parser.RObject

_LATIN1 = 1 << 2  # among a string's flags


def resolved(node: Node) -> Node:
    return node.referenced_object if node.info.type.name == "REF" else node


def entries(node: Node | None) -> dict[str, Node]:
    """A pairlist by its tags."""
    found = {}
    while node is not None and node.info.type.name == "LIST":
        value, rest = node.value
        if node.tag is not None:
            found[resolved(node.tag).value.value.decode(errors="replace")] = resolved(value)
        node = rest
    return found


def _text(node: Node) -> str | None:
    """As UTF-8 where R marked the encoding, and each byte as one character."""
    if node.value is None:
        return None
    raw = node.value.decode("latin-1").encode() if node.info.gp & _LATIN1 else node.value
    return raw.decode("latin-1")


def texts(node: Node | None) -> list[Any]:
    return list(map(_text, node.value)) if node and node.info.type.name == "STR" else []


def classes(node: Node) -> set[str]:
    return set(texts(entries(node.attributes).get("class")))


def numbers(node: Node) -> np.ndarray:
    """Read the node as floats, with NaN for NA."""
    values = np.ma.filled(node.value.astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)  # R's NA is a signalling NaN
