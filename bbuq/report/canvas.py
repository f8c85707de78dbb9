"""Plots as SVG images, drawn without pyplot so that the user's backend and settings are left alone."""

import warnings
from base64 import b64encode
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from io import BytesIO
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from matplotlib.transforms import blended_transform_factory

from bbuq.report.content import inert

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE = "#0072b2"
RED = "#d55e00"
ORANGE = "#e69f00"
SKY = "#56b4e9"
SERIES = (BLUE, RED, "#009e73", ORANGE, "#cc79a7", SKY)  # The other two are a green and a pink.
PALE = "#b9d7ea"  # This tint of blue fills bands.
GREY = "#8a94a0"  # Axes and guides recede in this.
INK = "#39424e"  # Text is set in this.
_MARKS: dict[str, dict[str, Any]] = {
    "line": {},
    "dash": {"linestyle": "--"},
    "band": {"linewidth": 6, "solid_capstyle": "butt"},
    "tick": {"linestyle": "", "marker": "|", "markersize": 8},
    "dot": {"linestyle": "", "marker": "o"},
}
_TITLE_INCHES = 0.28  # A figure that stands alone grows by so much for its title.
_ROW_INCHES = 0.18  # It grows by so much for each row of its legend.
_KEYS_IN_ROW = 3  # So many keys fit across it.
_STYLE: dict[str, Any] = {
    "text.parse_math": False,
    "pdf.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "bbuq",
    "font.sans-serif": ["DejaVu Sans", "Helvetica", "Arial"],
    "font.size": 9,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 4),
    "grid.color": "#e9ecf0",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
}


@dataclass(frozen=True)
class Key:
    """One item of a legend, which the page sets as text."""

    mark: str
    """`line`, `dash`, `band`, `tick` or `dot`."""
    colour: str
    label: str


class Drawing(Figure):
    """A figure that a notebook shows, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png", dpi=120)
        return image.getvalue()


@dataclass(frozen=True)
class Plot:
    kind: str
    """Its name in `plot`, and in the names of files."""
    title: str
    caption: str
    figure: Figure
    legend: Sequence[Key]

    @cached_property
    def source(self) -> str:
        """A data URI. As an image, a plot shares no style and no id with the page around it."""
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        with styled():
            self.figure.savefig(image := BytesIO(), format="svg", dpi=150, metadata=nothing)
        return f"data:image/svg+xml;base64,{b64encode(image.getvalue()).decode()}"


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # The browser sets the text, from its own fonts.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing|Matplotlib currently does not support")
        yield


def new_axes(x_label: str, y_label: str = "", *, small: bool = False, height: float = 3.0) -> Axes:
    """The margins and the labels' places are fixed, since measuring the text would double the time."""
    width, height = (2.9, 2.1) if small else (4.9, height)
    left, bottom, right, top = 0.8 if y_label else 0.55 if small else 0.2, 0.48, 0.2, 0.22
    box = left / width, bottom / height, 1 - (left + right) / width, 1 - (bottom + top) / height
    axes = Drawing(figsize=(width, height)).add_axes(box)
    axes.set_xlabel(inert(x_label, 20 if small else 40))
    axes.set_ylabel(inert(y_label, 34))
    inches = axes.figure.dpi_scale_trans
    axes.xaxis.set_label_coords(0.5, 0.18, blended_transform_factory(axes.transAxes, inches))
    axes.yaxis.set_label_coords(0.18, 0.5, blended_transform_factory(inches, axes.transAxes))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(4 if small else 6, steps=[1, 2, 5, 10]))
    return axes


def logarithmic(axes: Axes, which: str) -> None:
    """Call after plotting. The labels are plain text, with steps between the powers of ten where few."""
    for name in which:
        getattr(axes, f"set_{name}scale")("log")
        axis: Axis = getattr(axes, f"{name}axis")
        low, high = getattr(axes, f"get_{name}lim")()
        decades = np.log10(high / low)
        if decades < 0.7:
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        else:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.3 else (1,), numticks=8))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.5g}"))


def finished(axes: Axes, kind: str, title: str, caption: str = "", legend: Sequence[Key] = ()) -> Plot:
    assert isinstance(axes.figure, Figure)
    return Plot(kind, title, caption, axes.figure, legend)


def standing_alone(plot: Plot) -> Figure:
    """Its figure, with the title and the legend that the page sets as text."""
    figure, title = plot.figure, inert(plot.title, 60)
    if figure.get_layout_engine():
        figure.suptitle(title, fontweight="bold")
        return figure
    (width, height), rows = figure.get_size_inches(), -(-len(plot.legend) // _KEYS_IN_ROW)
    taller = height + _TITLE_INCHES + _ROW_INCHES * rows
    for axes in figure.axes:
        left, bottom, across, up = axes.get_position(original=True).bounds
        axes.set_position((left, bottom * height / taller, across, up * height / taller))
    figure.set_size_inches(width, taller)
    figure.suptitle(title, y=1 - 0.08 / taller, fontweight="bold", fontsize=10)
    if plot.legend:
        marks = [Line2D([], [], color=key.colour, **_MARKS[key.mark]) for key in plot.legend]
        place = (0.5, 1 - _TITLE_INCHES / taller)
        legend = figure.legend(
            marks,
            ["key"] * len(marks),
            loc="upper center",
            bbox_to_anchor=place,
            ncols=_KEYS_IN_ROW,
            frameon=False,
            fontsize=8,
            borderaxespad=0,
            columnspacing=1,
        )
        # The labels are set afterwards, since `legend` would drop one such as _x.
        for text, key in zip(legend.get_texts(), plot.legend, strict=True):
            text.set_text(inert(key.label, 34))
    return figure
