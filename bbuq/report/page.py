"""The HTML report: one page with no script, and nothing to fetch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.estimates.verdict import Grade
from bbuq.report import content, digits, facts, maps, plots, sentences
from bbuq.report import events as of_events
from bbuq.report.canvas import Plot, styled
from bbuq.report.tails import Tails

PLOTTED_IN_FILE = 24  # With more outputs, those with the smallest errors get tables only.
PLOTTED_IN_NOTEBOOK = 4  # A notebook draws the page whenever it shows a result, so it plots fewer.
MOST_TOLD = 4
"""So many outputs get sentences at the top of the page. With more, a table stands there."""
LONGEST_TEXT = 1000  # A longer name or reason loses its middle, or it would swamp the page.
_TONES = {
    Grade.EXACT: "good",
    Grade.GOOD: "good",
    Grade.FAIR: "fair",
    Grade.ROUGH: "fair",
    Grade.CONSTANT: "plain",
}


@dataclass(frozen=True)
class Pictures:
    """One output's plots, by the part of the page that they go in."""

    distribution: Plot | None = None
    entries: list[Plot] = field(default_factory=list)
    effects: list[Plot] = field(default_factory=list)
    checks: list[Plot] = field(default_factory=list)
    method: list[Plot] = field(default_factory=list)


def page(
    result: AnyAnswers, tails: Mapping[str, Tails], events: Sequence[EventAnswers], *, standalone: bool
) -> str:
    """A whole document if `standalone`, or else a fragment whose styles reach nothing outside it."""
    outputs = list(result.values())
    most = PLOTTED_IN_FILE if standalone else PLOTTED_IN_NOTEBOOK
    plotted = sorted(outputs, key=content.error_bound, reverse=True)[:most]
    columns = facts.telling_columns(result) if result.failures else []
    warnings = content.warnings_by_text(outputs, tails)
    with styled():
        pictures = {output.name: _pictures(output) if output in plotted else Pictures() for output in outputs}
        history = _history(result)
        aims = {event.text: result.aims.get(event.text) for event in events}
        histories = {text: aim and plots.aiming(aim) for text, aim in aims.items()}
        failure_plot = plots.failures(result, columns) if columns else None
    return _template().render(
        standalone=standalone,
        result=result,
        joint=result.joint,
        outputs=outputs,
        plotted=len(plotted),
        tails=tails,
        told=len(outputs) <= MOST_TOLD,
        warnings=warnings,
        whose={text: ", ".join(names) for text, names in warnings.items() if len(names) < len(outputs)},
        pictures=pictures,
        history=history,
        events=events,
        histories=histories,
        failure_plot=failure_plot,
        failure_columns=columns[:6],
    )


def _pictures(output: OutputAnswers) -> Pictures:
    basis, entries = output.fixed_basis, maps.over_entries(output) if output.shape else []
    if not content.varies(output):
        return Pictures(entries=entries)
    structured, inner = bool(content.ranked(output)), []
    if structured:
        inner.append(plots.spectrum(output))
    if basis and basis.curve is not None and basis.curve[:, 0].any():
        inner.append(plots.delta_curve(output, basis.curve))
    checks = [plots.held_out(output), plots.learning(output)]
    effects = plots.main_effects(output) if structured else []
    return Pictures(plots.distribution(output), entries, effects, checks, inner)


def _history(result: AnyAnswers) -> Plot | None:
    refinement = result.refinement
    if not refinement or refinement.event:
        return None
    if not (steps := [step for step in refinement.history if math.isfinite(step.error)]):
        return None
    caption = "The largest error of any output, at each fit as the study grew."
    forecast = None if refinement.met else refinement.forecast
    return plots.convergence(steps, "History of the error", caption, refinement.target, forecast)


def _shown(value: Any) -> Any:
    """Every value in the template passes through this, before it is escaped."""
    is_text = isinstance(value, str) and not isinstance(value, Markup)
    return content.inert(value, LONGEST_TEXT) if is_text else value


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("bbuq.report"),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_shown,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        content=content,
        digits=digits,
        facts=facts,
        sentences=sentences,
        of_events=of_events,
        where=plots.where,
        tone=lambda output: _TONES.get(output.judgement.grade, "poor"),
        # Base64 holds nothing to escape, and an image must not be cut short as text is.
        source=lambda plot: Markup(plot.source),
    )
    return environment.get_template("page.html")
