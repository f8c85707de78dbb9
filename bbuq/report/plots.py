"""The plots that every output has, and those of the study as a whole."""

from collections.abc import Callable, Sequence
from dataclasses import astuple
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.arrays import Floats
from bbuq.chaos.terms import total_degree
from bbuq.estimates.convergence import Step
from bbuq.events.probability import FLOOR
from bbuq.findings.study import Refinement
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.distributions import Distribution, Integer, Uniform
from bbuq.report import content
from bbuq.report.canvas import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE,
    RED,
    SERIES,
    Drawing,
    Key,
    Plot,
    finished,
    logarithmic,
    new_axes,
)
from bbuq.words import counted

MOST_DOTS = 1500  # More would hide each other, and swell the page.
MOST_EFFECTS = 6  # So many inputs, the leading ones, get a plot of their main effect.
MOST_BARS = 15  # So many inputs, the leading ones, get bars for their Sobol indices.
_LABEL_CHARACTERS = 32
"""So many fit side by side under a small plot."""
_SHOWN_RATIO = 100
"""An early interval may reach down to 0, and would flatten the rest of a history."""
LOG_FLOOR = 1e-16
"""Where a logarithmic axis puts a relative size of 0."""
_small_axes = partial(new_axes, small=True)


def distribution(output: OutputAnswers) -> Plot:
    entry = content.widest(output)
    centre, scale = output.surrogate.offset[entry], output.surrogate.scale[entry]
    draws = (output.distribution.draws(entry) - centre) / scale
    runs = (output.held_out.predicted_and_actual(output.surrogate, [entry])[1][:, 0] - centre) / scale
    runs = runs[:0] if output.stand_ins else runs  # They are no sample of other inputs.
    low, high = np.quantile(draws, [0.0005, 0.9995])
    counts, edges = np.histogram(draws, 60, (runs.min(initial=low) - 0.05, runs.max(initial=high) + 0.05))
    axes = new_axes(content.named(output))
    axes.stairs(counts / counts.max(), centre + scale * edges, fill=True, color=PALE)
    axes.stairs(counts / counts.max(), centre + scale * edges, color=BLUE, linewidth=1)
    shown = centre + scale * _thinned(np.sort(runs))
    axes.plot(shown, np.full(len(shown), -0.05), "|", color=INK, markersize=7, markeredgewidth=0.6, alpha=0.6)
    axes.axvline(content.at(output.mean, entry).value, color=RED, linestyle="--", linewidth=1)
    axes.set_yticks([])
    axes.spines["left"].set_visible(False)
    caption = f"The surrogate at {len(draws):,} points drawn from the inputs."
    legend = [Key("band", PALE, "density"), Key("dash", RED, "mean")]
    if len(runs):
        caption += " The runs should match it."
        legend.append(Key("tick", INK, "random runs"))
    return finished(axes, "distribution", f"Distribution{where(output)}", caption, legend)


def indices(output: OutputAnswers) -> Plot:
    """The Sobol indices as a figure. The page draws its own bars."""
    ranked = content.ranked(output)
    shown = ranked[:MOST_BARS]
    kinds = [("first order", "first", PALE), ("total", "total", BLUE)]
    if output.ranking:
        kinds.append(("Shapley effect", "rank", ORANGE))
    axes = new_axes("share of the variance", height=0.9 + 0.13 * len(kinds) * (len(shown) + 1))
    step = 0.8 / len(kinds)
    for k, (_, field, colour) in enumerate(kinds):
        value, low, high = np.array([astuple(getattr(index, field)) for index in shown]).T
        places = np.arange(len(shown)) + (k + 0.5) * step - 0.4
        axes.barh(places, value, step, color=colour)
        axes.hlines(places, low, high, color=INK, linewidth=0.9)
    names = [content.inert(index.name, 18) for index in shown]
    axes.set_yticks(range(len(shown)), names)
    axes.set_ylim(len(shown) - 0.5, -0.5)
    axes.set_xlim(left=0)
    axes.grid(False, axis="y")
    left, bottom, across, up = axes.get_position().bounds
    room = 0.017 * max(map(len, names))
    axes.set_position((left + room, bottom, across - room, up))
    which = f", for {len(shown)} of {len(ranked)} inputs" if len(shown) < len(ranked) else ""
    legend = [Key("band", colour, label) for label, _, colour in kinds]
    return finished(axes, "sobol", f"Sobol indices of {output.name}{which}", "", legend)


def all_main_effects(output: OutputAnswers) -> Plot:
    """The plots of `main_effects`, side by side in one figure."""
    count = min(int(output.joint.varying.sum()), MOST_EFFECTS)
    rows, columns = -(-count // 3), min(count, 3)
    figure = Drawing(figsize=(2.3 * columns + 0.6, 1.9 * rows + 0.5), layout="constrained")
    panels: list[Axes] = []

    def panel(label: str) -> Axes:
        axes = figure.add_subplot(rows, columns, len(panels) + 1)
        axes.set_xlabel(content.inert(label, 24))
        axes.set_ylabel(content.inert(content.named(output), 24) if len(panels) % columns == 0 else "")
        axes.locator_params(nbins=4)
        panels.append(axes)
        return axes

    main_effects(output, panel)
    return finished(panels[0], "effects", f"Main effects on {output.name}{where(output, briefly=True)}")


def main_effects(output: OutputAnswers, panel: Callable[[str], Axes] = _small_axes) -> list[Plot]:
    """The effects of the leading inputs and modes, on one scale. `panel` makes the axes for a name."""
    entry, joint = content.widest(output), output.joint
    shares = output.sobol_first | output.sobol_first_by_mode
    sizes = [content.at(shares[name], entry).value for name in joint.columns]
    columns = sorted(np.flatnonzero(joint.varying).tolist(), key=lambda at: -sizes[at])[:MOST_EFFECTS]
    curves = []
    for column in columns:
        x = _levels(joint.marginals[column])
        by_fit = output.statistics.anova.main_effects(column, x)
        curves.append((x, np.hstack([output.surrogate.values(scores, [entry]) for scores in by_fit])))
    extremes = [end(effects) for _, effects in curves for end in (np.min, np.max)]
    plots = []
    for column, (x, effects) in zip(columns, curves, strict=True):
        axes = panel(content.column_named(joint, column))
        if isinstance(joint.marginals[column], Categorical):
            axes.vlines(x, effects.min(axis=1), effects.max(axis=1), color=PALE, linewidth=6)
            axes.plot(x, effects[:, 0], "o", color=BLUE)
        else:
            axes.fill_between(x, effects.min(axis=1), effects.max(axis=1), color=PALE, linewidth=0)
            axes.plot(x, effects[:, 0], "o-" if len(x) < 20 else "-", color=BLUE)
        axes.update_datalim([(x[0], min(extremes)), (x[0], max(extremes))])
        _mark_values(axes, "x", joint.marginals[column])
        plots.append(finished(axes, "effect", f"Main effect of {joint.columns[column]}"))
    return plots


def _levels(marginal: Distribution) -> Floats:
    """The values of an input at which its effect is drawn."""
    if isinstance(marginal, Categorical):
        return marginal.values[marginal.probabilities > 0]
    tail = 1e-9 if isinstance(marginal, Uniform | Integer) else 0.005
    low, high = marginal.ppf(np.array([tail, 1 - tail]))
    x = np.linspace(low, high, 60)
    return np.unique(marginal.ppf(marginal.cdf(x))) if marginal.discrete else x


def _mark_values(axes: Axes, name: str, marginal: Distribution) -> None:
    if isinstance(marginal, Categorical):
        room = _LABEL_CHARACTERS // len(marginal.labels) if name == "x" else _LABEL_CHARACTERS // 3
        labels = [content.inert(str(label), max(room, 9)) for label in marginal.labels]
        getattr(axes, f"set_{name}ticks")(
            marginal.values, labels, fontsize=8 if room > 8 else 6, rotation=0 if room > 8 else 25
        )
        getattr(axes, f"set_{name}lim")(-0.5, len(labels) - 0.5)
    elif marginal.whole:
        getattr(axes, f"{name}axis").get_major_locator().set_params(integer=True)


def held_out(output: OutputAnswers) -> Plot:
    fit, runs = output.surrogate, len(output.held_out.x)
    moving = np.flatnonzero(fit.scale)
    entries = np.union1d(_thinned(moving, max(MOST_DOTS // runs - 1, 0)), [content.widest(output)])
    predicted, actual = output.held_out.predicted_and_actual(fit, entries.tolist())
    caption = (
        f"Each of {runs:,} runs is predicted by a fit that did not see it. A perfect fit lies on the line."
    )
    if output.shape:
        predicted, actual = predicted - fit.offset[entries], actual - fit.offset[entries]
        caption += f" Shown for {counted(len(entries), 'place')} in the output, each less its mean."
    worst_first = np.argsort(-np.abs(actual - predicted), axis=None)
    shown = np.union1d(worst_first[:100], _thinned(np.arange(actual.size)))
    axes = new_axes(*(content.with_unit(word, output.label.unit) for word in ("actual", "predicted")))
    axes.plot(*[[actual.min(), actual.max()]] * 2, "--", color=GREY, linewidth=1)
    axes.plot(actual.flat[shown], predicted.flat[shown], "o", color=BLUE, alpha=0.55, markeredgewidth=0)
    worst = np.unravel_index(worst_first[0], actual.shape)
    axes.plot(actual[worst], predicted[worst], "o", color=RED)
    number = output.held_out.numbers[worst[0]]
    legend = [Key("dot", BLUE, "a run"), Key("dot", RED, f"the largest miss: run {number}")]
    return finished(axes, "held_out", "Held-out predicted against actual", caption, legend)


def learning(output: OutputAnswers) -> Plot:
    caption = "This fit, and fits to a part of the runs. If the line is level, more runs will gain little."
    return convergence(output.learning_curve, "Convergence", caption)


def convergence(
    steps: Sequence[Step], title: str, caption: str, target: float | None = None, forecast: int | None = None
) -> Plot:
    runs, errors, bounds = np.maximum([[step.runs, step.error, step.high] for step in steps], LOG_FLOOR).T
    axes, legend = new_axes("runs", "error / standard deviation"), [Key("line", BLUE, "error")]
    axes.plot(runs, errors, "o-", color=BLUE)
    if np.isfinite(bounds).any():
        axes.fill_between(runs, errors, bounds, color=PALE, linewidth=0)
        axes.plot(runs, bounds, "_", color=PALE)
        legend.append(Key("band", PALE, "up to its upper bound"))
    if target:
        axes.axhline(target, color=RED, linestyle="--", linewidth=1)
        axes.update_datalim([(runs[-1], target)])
        legend.append(Key("dash", RED, "target"))
    if target and forecast:
        axes.plot([runs[-1], forecast], [bounds[-1], target], "o--", color=GREY, markevery=[1], linewidth=1)
        legend.append(Key("dash", GREY, "forecast"))
    # At least a factor of 10 is shown, so that an error that has stalled looks level.
    axes.update_datalim([(runs[-1], max(np.nanmax(errors) / 10, LOG_FLOOR))])
    logarithmic(axes, "xy")
    return finished(axes, "convergence", title, caption, legend)


def aiming(aim: Refinement) -> Plot:
    runs = [step.runs for step in aim.history]
    value, low, high = np.maximum([[p.value, p.low, p.high] for p in aim.probabilities], FLOOR).T
    axes = new_axes("runs", "probability")
    axes.fill_between(runs, low, high, color=PALE, linewidth=0)
    axes.vlines(runs, low, high, color=PALE)
    axes.plot(runs, value, "o-", color=BLUE)
    axes.locator_params(axis="x", integer=True)
    axes.set_yscale("log")
    axes.set_ylim(max(low.min(), low[-1] / _SHOWN_RATIO) / 1.2, 1.2 * high.max())
    logarithmic(axes, "y")
    legend = [Key("line", BLUE, "probability"), Key("band", PALE, "its interval")]
    return finished(axes, "history", "History of the probability", "After each batch of runs.", legend)


def spectrum(output: OutputAnswers) -> Plot:
    fit, expansion = output.surrogate, output.statistics.anova.expansion
    weights = expansion.coefficients[1:]
    squares = np.maximum(np.einsum("ij,ij->i", fit.weighted(weights), weights), 0)
    sizes, degrees = np.sqrt(squares / (squares.sum() or 1)), total_degree(expansion.terms[1:])
    largest = np.argsort(-sizes)[:MOST_DOTS]
    axes, legend = new_axes("term, by rising degree", "|coefficient| / std"), []
    for degree, colour in enumerate(SERIES, 1):
        last = degree == len(SERIES)
        if len(terms := largest[degrees[largest] >= degree if last else degrees[largest] == degree]):
            heights, size = np.maximum(sizes[terms], LOG_FLOOR), 4.5 if len(largest) < 200 else 2.5
            axes.plot(terms + 1, heights, "o", color=colour, markersize=size, markeredgewidth=0)
            legend.append(Key("dot", colour, f"degree {degree} and up" if last else f"degree {degree}"))
    axes.locator_params(axis="x", integer=True)
    logarithmic(axes, "y")
    which = f"The {len(largest):,} largest of the {len(sizes):,}" if len(largest) < len(sizes) else "The"
    norm = ", in rms over the entries" if output.shape else ""
    caption = f"{which} terms after the constant{norm}. A steep fall means that few terms matter."
    return finished(axes, "spectrum", "Coefficient spectrum", caption, legend)


def delta_curve(output: OutputAnswers, curve: Floats) -> Plot:
    tolerances, errors = curve[curve[:, 0] > 0].T
    errors = np.maximum(errors, LOG_FLOOR * errors.max())
    best = np.argmin(errors)
    axes = new_axes("delta on the training runs", "validation residual")
    near = tolerances >= 1e-3 * tolerances[errors == errors[best]].max()
    axes.plot(tolerances[near], errors[near], color=BLUE)
    axes.axhline(errors[best], color=RED, linestyle="--", linewidth=1)
    logarithmic(axes, "xy")
    caption = (
        f"The mean over four splits of the runs{', for the first component' if output.shape else ''}. "
        "The delta at the lowest point is scaled up to all the runs."
    )
    legend = [Key("line", BLUE, "residual"), Key("dash", RED, "its least")]
    return finished(axes, "delta", "Cross-validation of delta", caption, legend)


def failures(result: AnyAnswers, columns: Sequence[int]) -> Plot:
    """The failed runs in the plane of the first two `columns`, or of a single one and the run's number."""
    held = next(iter(result.values())).held_out
    names = [content.column_named(result.joint, i) for i in columns[:2]]
    good = np.column_stack([held.x[:, columns[:2]], held.numbers])
    failed = np.array([[*run.x[columns[:2]], run.number] for run in result.failures])
    axes = new_axes(*[*names, "run"][:2])
    axes.plot(*_thinned(good).T[:2], "o", color=GREY, alpha=0.5, markeredgewidth=0)
    axes.plot(*_thinned(failed).T[:2], "x", color=RED, markersize=5, markeredgewidth=1.3)
    for name, column in zip(("x", "y"), columns, strict=False):
        _mark_values(axes, name, result.joint.marginals[column])
    caption = "Along the inputs in which the failed runs are least evenly spread."
    legend = [Key("dot", GREY, "ok"), Key("dot", RED, "failed")]
    return finished(axes, "failures", "Where runs failed", caption, legend)


def where(output: OutputAnswers, *, briefly: bool = False) -> str:
    """The entry that stands for a vector output, to end a title."""
    if not output.shape:
        return ""
    place = content.place(output, content.widest(output))
    return f" at {place}" if briefly else f" at {place}, where the std is largest"


def _thinned(rows: np.ndarray, most: int = MOST_DOTS) -> np.ndarray:
    return np.asarray(rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).round().astype(int)])
