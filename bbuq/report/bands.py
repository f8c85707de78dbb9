"""A vector output's statistics along its coordinate."""

import numpy as np
from matplotlib.axes import Axes

from bbuq.answers.output import OutputAnswers
from bbuq.arrays import Floats
from bbuq.estimates.estimate import Estimate
from bbuq.report import content
from bbuq.report.canvas import BLUE, INK, PALE, SERIES, SKY, Key, Plot, finished, logarithmic, new_axes

MOST_STEPS = 500  # A plot cannot show more, so a longer curve is drawn as an envelope.
DOTTED_ENTRIES = 25  # Up to so many entries are drawn one by one, with dots and bars.
BAND_QUANTILES = (0.05, 0.95)  # The pale band about the mean runs between these quantiles.
SHOWN_RUNS = {"fitted best": 0.0, "typical": 0.5, "fitted worst": 1.0}
"""The runs that are drawn beside their predictions, each with its rank in the held-out error."""


class Course:
    """The entries in the order of a coordinate. Many are drawn as an envelope, which loses no spike."""

    def __init__(self, coordinate: Floats, label: str) -> None:
        self.order, self.label = np.argsort(coordinate, kind="stable"), label
        x = coordinate[self.order].astype(float)
        # A sweep of frequencies has as many entries in each decade.
        self.geometric = bool(x[0] > 0 and x[-1] > 100 * x[0] and x[len(x) // 2] < 0.15 * x[-1])
        place = np.log(x) if self.geometric else x
        self.starts = np.arange(len(x))
        if len(x) > MOST_STEPS:
            edges = np.linspace(place[0], place[-1], MOST_STEPS)
            self.starts = np.unique(np.searchsorted(place, edges))
        self.x = x[self.starts]

    def envelope(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return (
            np.fmin.reduceat(np.ravel(low)[self.order], self.starts),
            np.fmax.reduceat(np.ravel(high)[self.order], self.starts),
        )

    def band(self, axes: Axes, low: Floats, high: Floats, colour: str, alpha: float = 1) -> None:
        ends = self.envelope(low, high)
        if len(self.x) <= DOTTED_ENTRIES:
            axes.vlines(self.x, *ends, color=colour, alpha=alpha, linewidth=5)
        else:
            axes.fill_between(self.x, *ends, color=colour, alpha=alpha, linewidth=0)

    def line(self, axes: Axes, values: Floats, colour: str, *, dashed: bool = False) -> None:
        zigzag = np.column_stack(self.envelope(values, values)).ravel()
        style = "--" if dashed else "o-" if len(self.x) <= DOTTED_ENTRIES else "-"
        axes.plot(self.x.repeat(2), zigzag, style, color=colour, linewidth=0.8 if dashed else 1.2)

    def plot(self, axes: Axes, kind: str, title: str, caption: str, legend: list[Key]) -> Plot:
        axes.update_datalim([(self.x[0], 0), (self.x[-1], 0)], updatey=False)
        if self.geometric:
            logarithmic(axes, "x")
        elif not (self.x % 1).any():
            axes.locator_params(axis="x", integer=True)
        return finished(axes, kind, title, caption, legend)


def along(output: OutputAnswers, course: Course) -> list[Plot]:
    interval = [Key("band", SKY, "its interval")] if output.confidence else []

    def drawn(estimate: Estimate, axes: Axes) -> Axes:
        course.band(axes, estimate.low, estimate.high, SKY, 0.7)
        course.line(axes, estimate.value, BLUE)
        return axes

    axes, (low, high) = (
        new_axes(course.label, content.named(output)),
        output.distribution.bands(BAND_QUANTILES),
    )
    course.band(axes, low, high, PALE, 0.7)
    legend = [Key("line", BLUE, "mean"), *interval, Key("band", PALE, "5% to 95% of the predicted values")]
    caption = "An interval may be thinner than its line." if interval else ""
    plots = [course.plot(drawn(output.mean, axes), "mean", "Mean", caption, legend)]
    if not content.varies(output):
        return plots
    label = content.with_unit("standard deviation", output.label.unit)
    axes = drawn(output.std, new_axes(course.label, label))
    plots.append(course.plot(axes, "std", "Standard deviation", "", [Key("line", BLUE, "std"), *interval]))
    gaps = "" if output.surrogate.scale.all() else " There are gaps where the output is constant."
    axes = drawn(output.error, new_axes(course.label, "error / standard deviation"))
    caption = f"Each entry's error, over its own standard deviation.{gaps}"
    error = course.plot(axes, "error", "Error by entry", caption, [Key("line", BLUE, "error"), *interval])
    kinds = [
        ("sobol_first", "First-order Sobol indices", output.sobol_first, False),
        ("sobol_total", "Total Sobol indices", output.sobol_total, False),
        ("sobol_total_by_mode", "Total Sobol indices by mode", output.sobol_total_by_mode, True),
    ]
    bands = "Bands are intervals." if interval else ""
    for kind, title, indices, by_mode in kinds:
        if not (leading := content.ranked(output, by_mode=by_mode)[: len(SERIES)]):
            continue
        axes, legend = new_axes(course.label, "share of the variance"), []
        for index, colour in zip(leading, SERIES, strict=False):
            course.band(axes, indices[index.name].low, indices[index.name].high, colour, 0.22)
            course.line(axes, indices[index.name].value, colour)
            legend.append(Key("line", colour, index.name))
        axes.set_ylim(-0.03, 1.03)
        which = f"The {len(leading)} largest overall, of {len(indices)}. "
        caption = which + bands + gaps if len(leading) < len(indices) else bands + gaps
        plots.append(course.plot(axes, kind, title, caption, legend))
    return [*plots, error, _held_out_curves(output, course)]


def _held_out_curves(output: OutputAnswers, course: Course) -> Plot:
    held, fit = output.held_out, output.surrogate
    ranked = np.argsort(sum((r * r) @ fit.importance[block] for block, r in held.residual_blocks()))
    axes, legend = new_axes(course.label, content.named(output)), []
    for (word, rank), colour in zip(SHOWN_RUNS.items(), SERIES[::-1][1:], strict=False):
        run = ranked[round(rank * (len(ranked) - 1))]
        predicted = fit.values(held.scores[run])
        course.line(axes, predicted + fit.scale * held.residuals[run], colour)
        course.line(axes, predicted, INK, dashed=True)
        legend.append(Key("line", colour, f"run {held.numbers[run]}, {word}"))
    caption = "Each is predicted by a fit that did not see it."
    legend.append(Key("dash", INK, "predicted"))
    return course.plot(axes, "held_out_curves", "Held-out runs beside their predictions", caption, legend)
