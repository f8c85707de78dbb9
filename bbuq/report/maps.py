"""A vector output's statistics over its points: bands along a line, and maps over a plane."""

import math
from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import FuncFormatter
from scipy.spatial import KDTree

from bbuq.answers.output import OutputAnswers
from bbuq.arrays import TINY, Floats
from bbuq.report import content
from bbuq.report.bands import Course, along
from bbuq.report.canvas import Plot, finished, new_axes

PIXELS = (300, 200)  # A map has so many across and up.
SPACING_ENTRIES = 8  # The spacing of a mesh at an entry is the reach of so many entries nearest to it.
MOST_INDICES = 3  # So many inputs, those that matter most, get a map of their total index.


def over_entries(output: OutputAnswers) -> list[Plot]:
    shape, points, word = output.shape, content.coordinates(output), "coordinate"
    numbered = Course(np.arange(1.0, math.prod(shape) + 1), "entry")
    if points is None:
        points, word = np.indices(shape).reshape(len(shape), -1).T + 1.0, "index"
    moving = np.flatnonzero(np.ptp(points, axis=0)).tolist()
    given = dict(enumerate(output.label.axes)) if len(output.label.axes) == points.shape[1] else {}
    if len(moving) == 1 and (word == "coordinate" or given):
        return along(output, Course(points[:, moving[0]], given.get(moving[0], word)))
    if len(moving) < 2:
        return along(output, numbered)
    names = [given.get(axis, f"{word} {axis + 1}") for axis in moving]
    maps = _maps(output, Plane(points[:, moving].astype(float), names, content.widest(output)))
    # A slice leaves most entries out.
    return list(maps) + (along(output, numbered)[:2] if len(moving) > 2 else [])


class Plane:
    """Pixels over the two longest axes, through one entry. Each takes the value of the nearest entry."""

    def __init__(self, points: Floats, names: list[str], through: int) -> None:
        low, span = points.min(axis=0), np.ptp(points, axis=0)
        across = np.sort(np.argsort(-span, kind="stable")[:2])
        self.labels = [names[axis] for axis in across]
        cuts = [f"{name} = {points[through, k]:.5g}" for k, name in enumerate(names) if k not in across]
        self.note = f"The slice at {', '.join(cuts)}. " if cuts else ""
        self.to_scale = bool(span[across].max() <= 6 * span[across].min())
        levels = np.array([len(np.unique(column)) for column in points.T])
        gridded = math.prod(levels.tolist()) == len(points)
        margin = (0.5 / (levels - 1) if gridded else np.full(len(span), 0.01))[across]
        unit = (points - low) / span
        pixels = np.tile(unit[through], (math.prod(PIXELS), 1))
        steps = [np.linspace(-edge, 1 + edge, count) for edge, count in zip(margin, PIXELS, strict=True)]
        pixels[:, across] = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 2)
        tree = KDTree(unit)
        distance, self.nearest = tree.query(pixels)
        self.inside = np.ones(len(pixels), dtype=bool)
        if not gridded:  # A pixel further from its entry than that entry's neighbours lies outside the mesh.
            used, use = np.unique(self.nearest, return_inverse=True)
            spacing = tree.query(unit[used], [min(SPACING_ENTRIES, len(unit))])[0][:, 0]
            self.inside = distance <= np.maximum(spacing[use], 0.01)
        (left, bottom), (right, top) = (low[across] + span[across] * end for end in (-margin, 1 + margin))
        self.extent = left, right, bottom, top

    def plot(self, values: Floats, kind: str, title: str, caption: str = "", *, share: bool = False) -> Plot:
        left, right, bottom, top = self.extent
        height = min(0.75 + 3.3 * (top - bottom) / (right - left), 3.6) if self.to_scale else 3.0
        axes = new_axes(*self.labels, height=height)
        axes.grid(False)
        axes.set_facecolor("#f1f3f5")
        image = axes.imshow(
            np.where(self.inside, np.ravel(values)[self.nearest], np.nan).reshape(PIXELS[::-1]),
            cmap="magma_r" if share else "viridis",
            origin="lower",
            extent=self.extent,
            aspect="equal" if self.to_scale else "auto",
            interpolation="none",
        )
        if share:
            image.set_clim(0, 1)
        # Each mark is written in full. A shared exponent above the bar would be cut off.
        low, high = image.get_clim()
        count = 2 + int(np.log10(max(abs(low), abs(high), TINY) / (high - low or max(abs(high), TINY))) + 1)
        marks = FuncFormatter(lambda value, _: f"{value:.{min(max(count, 3), 9)}g}")
        bar = axes.figure.colorbar(image, ax=axes, fraction=0.2, pad=0.04, shrink=0.85, format=marks)
        bar.outline.set_visible(False)
        return finished(axes, kind, title, self.note + caption)


def _maps(output: OutputAnswers, plane: Plane) -> Iterator[Plot]:
    for kind, words, estimate in (("mean", "Mean", output.mean), ("std", "Standard deviation", output.std)):
        title = content.with_unit(words, output.label.unit)
        yield plane.plot(estimate.value, kind, title)
        if output.confidence:
            width = estimate.high - estimate.low
            yield plane.plot(width, f"{kind}_interval", f"{title}: width of the interval")
    names = [index.name for index in content.ranked(output)]
    grey = "Grey where the output is constant, or has no points."
    if len(names) > MOST_INDICES:
        grey += f" Of the {len(names)} inputs, the {MOST_INDICES} that matter most are mapped."
    for name in names[:MOST_INDICES]:
        shares = output.sobol_total[name].value
        yield plane.plot(shares, f"sobol_total_{name}", f"Total Sobol index of {name}", grey, share=True)
    if content.varies(output):
        caption = "Over each entry's own standard deviation."
        yield plane.plot(output.error.value, "error", "Error by entry", caption)
