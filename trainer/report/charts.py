"""Charts as inline SVG, drawn small enough to stay legible on a phone."""

import io
import re
from collections.abc import Callable, Mapping
from html import escape
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from trainer.report.page import Html

BLUE, ORANGE, GREY, INK = "#0b6bcb", "#d9730d", "#8b96a1", "#1d2733"
STYLE: Any = {
    "axes.prop_cycle": matplotlib.cycler(color=[BLUE, ORANGE, GREY, "#2a9d6f", "#8e5bb5"]),  # type: ignore[attr-defined]
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e9ecef",
    "font.size": 9.5,
    "legend.frameon": False,
    "date.converter": "concise",
    "svg.fonttype": "none",
    "svg.hashsalt": "heatcast",  # the same data gives the same page
    "text.parse_math": False,
}


def chart(draw: Callable[[Axes], object], x_label: str, y_label: str, height_in: float = 2.9) -> Html:
    """`draw` fills the axes. Whatever it labels goes into a legend above them."""
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(4.2, height_in), layout="constrained")
        axes = figure.subplots()
        draw(axes)
        axes.set(xlabel=x_label, ylabel=y_label)
        if axes.get_legend_handles_labels()[0]:
            figure.legend(loc="outside upper center", ncols=3, columnspacing=1, handlelength=1.2)
        text = io.StringIO()
        figure.savefig(
            text, format="svg", dpi=150, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    opening, _, rest = text.getvalue().partition("<svg")[2].partition(">")
    view_box = re.findall(r'viewBox="[^"]*"', opening)[0]
    label = escape(" against ".join(filter(None, [y_label, x_label])))
    return Html(f'<svg {view_box} role="img" aria-label="{label}">{rest}')


def bar_chart(values: Mapping[str, float], x_label: str, highlighted: str = "", spec: str = ".3g") -> Html:
    """Horizontal bars from the top down, each with its value."""

    def draw(axes: Axes) -> None:
        colours = [BLUE if highlighted in ("", name) else GREY for name in values]
        bars = axes.barh(list(values), list(values.values()), color=colours)
        axes.bar_label(bars, [format(value, spec) for value in values.values()], padding=3)
        axes.invert_yaxis()
        axes.margins(x=0.22, y=0.02)
        axes.grid(False, axis="y")

    return chart(draw, x_label, "", height_in=0.8 + 0.3 * max(len(values), 4))
