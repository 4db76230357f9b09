"""Self-contained pages from the templates beside this module."""

import base64
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2

from .. import display, files
from ..inference.results.description import Origin, size
from ..models.spec import Spec

PAGE_FILES = (".html", ".htm")


def is_page(path: files.PathLike) -> bool:
    return Path(path).suffix.lower() in PAGE_FILES


def described(spec: Spec) -> str:
    terms = "".join(f"; {name} ~ {text}" for name, text in spec.terms.items())
    spread = "".join(f"; spread from {text}" for text in spec.spread)
    return f"{spec.title}, {spec.formula}{spread}{terms}"


def render_page(template: str, origin: Origin, **values: Any) -> bytes:
    pages = jinja2.Environment(loader=jinja2.PackageLoader(str(__package__), "."), autoescape=True)
    pages.globals |= {
        "formatted": display.formatted,
        "base64": lambda png: base64.b64encode(png).decode(),
        "version": metadata.version("msnb-pymc"),
    }
    data = {"size": size(origin.model), "simulated": origin.simulated}
    return pages.get_template(template).render(data | values).encode()
