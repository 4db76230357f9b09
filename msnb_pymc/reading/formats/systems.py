"""Coordinate systems from untrusted files. PROJ opens any grid or init file that one names."""

import re
from collections.abc import Mapping
from typing import Any

# Every way to name a file: PROJ's own key=value strings, and the nodes of WKT that hold a path.
_NAMES_A_FILE = re.compile(r"=|EXTENSION|PARAMETERFILE|GEOIDMODEL|\"\s*PROJ[\s-]", re.IGNORECASE)
_OWN_CODE = re.compile(
    r'(?:AUTHORITY|ID)\s*\[\s*"(EPSG|ESRI)"\s*,\s*"?(\d+)"?\s*\]\s*\]\s*$', re.IGNORECASE
)
_NAMED_CODE = re.compile(r"(EPSG|ESRI)\W+(?:[\d.]+\W+)??(\d{4,6})\b", re.IGNORECASE)
_OF_OGC = {"CRS84": "EPSG:4326", "CRS83": "EPSG:4269", "CRS27": "EPSG:4267"}


def _if_known(system: str, notes: list[str]) -> str | None:
    """Return a code or a safe definition, provided that PROJ understands it."""
    import pyproj

    try:
        pyproj.CRS(system)
    except pyproj.exceptions.CRSError:
        notes.append(f"ignored its coordinate system, {system[:40]}, which is unknown")
        return None
    return system


def is_safe(definition: str) -> bool:
    return not _NAMES_A_FILE.search(definition)


def in_place_of(definition: str, code: str | None, notes: list[str]) -> str | None:
    """Return the system that an unsafe definition's `code`, or else its own last code, names."""
    if own := _OWN_CODE.search(definition):
        code = code or f"{own[1]}:{own[2]}"
    if code is None:
        notes.append(
            "ignored its coordinate system, whose definition could name other files (assign an "
            "EPSG code in a GIS)"
        )
        return None
    return _if_known(code, notes)


def of_geopackage(row: Mapping[str, Any], notes: list[str]) -> str | None:
    """Name the system of a row of gpkg_spatial_ref_sys, which may hold a code and two
    definitions.
    """
    texts = (str(row.get(name)) for name in ("definition_12_063", "definition"))
    definition = next((text for text in texts if re.match(r"\s*\w+\s*\[", text)), "")
    code = f"{row['organization']}:{row['organization_coordsys_id']}".upper()
    is_code = re.fullmatch(r"(EPSG|ESRI):[1-9]\d*", code)
    if not is_code and re.match(r'$|\w+\["Undefined', definition):
        return None
    if definition and is_safe(definition):
        return _if_known(definition, notes)
    return in_place_of(definition, code if is_code else None, notes)


def named_in(member: str, notes: list[str]) -> str | None:
    """Name the system in GeoJSON's crs member, as text.

    Only a code is believed, since it may also be a link.
    """
    if code := _NAMED_CODE.search(member):
        return _if_known(f"{code[1]}:{code[2]}", notes)
    return next((code for name, code in _OF_OGC.items() if name in member.upper()), None)
