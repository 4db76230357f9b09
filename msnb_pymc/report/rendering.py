"""A plot as PNG, drawn without pyplot so that no window opens."""

import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from ..process import muted
from . import style
from .fonts import with_fonts


def render(plot: Callable[..., Any], *subjects: Any, simulated: bool = False) -> bytes:
    figure, stream = Figure(layout="constrained"), io.BytesIO()

    @with_fonts
    def draw() -> Figure:
        plot(*subjects, ax=figure)
        return figure

    draw()
    with muted():  # about letters that no font has, which have had a warning of ours
        if simulated:
            figure.supxlabel("Simulated data", x=0.99, ha="right", size="x-small", color=style.GREY)
        figure.savefig(stream, format="png", dpi=130, metadata={"Software": None})
    return stream.getvalue()
