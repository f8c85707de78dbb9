"""The report's plots as figures that stand alone, for a paper or a talk."""

import re
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.errors import BbuqError, suggest
from bbuq.files import as_path, replacing
from bbuq.report import content, maps, plots
from bbuq.report.canvas import Plot, standing_alone, styled

FORMATS = ("png", "pdf")  # Each figure is written in both: for slides, and for a paper.
DOTS_PER_INCH = 200  # A PNG is then sharp enough to print.
_LONGEST_STEM_PART = 60  # A file's name has two such parts, and file systems limit its length.


def figure(output: OutputAnswers, kind: str) -> Figure:
    kinds = []
    with styled():
        for plot in _plots(output, first=kind):
            if plot.kind == kind:
                return standing_alone(plot)
            kinds.append(plot.kind)
    hint = suggest(str(kind), kinds) if kinds else "It does not vary, so there is nothing to draw."
    raise BbuqError(f"The output {output.name!r} has no plot {kind!r}. {hint}")


def write_figures(
    result: AnyAnswers, events: Sequence[EventAnswers], folder: str | PathLike[str]
) -> list[Path]:
    try:
        as_path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BbuqError(f"Cannot make the folder {folder}: {error.strerror}. Choose another path.") from None
    written, stems = list[Path](), set[str]()
    with styled():
        for subject, plot in _all_plots(result, events):
            words = f"{subject[:_LONGEST_STEM_PART]}-{plot.kind[:_LONGEST_STEM_PART]}"
            stem = plain = re.sub(r"[^\w-]+", "_", words)
            while stem.casefold() in stems:
                stem = f"{plain}-{len(stems) + len(stem)}"
            stems.add(stem.casefold())
            drawn = standing_alone(plot)
            for ending in FORMATS:
                written.append(as_path(folder) / f"{stem}.{ending}")
                with replacing(written[-1]) as stream:
                    drawn.savefig(stream, format=ending, dpi=DOTS_PER_INCH)
    return written


def _all_plots(result: AnyAnswers, events: Sequence[EventAnswers]) -> Iterator[tuple[str, Plot]]:
    for name, output in result.items():
        yield from ((name, plot) for plot in _plots(output))
    for number, event in enumerate(events, 1):
        if aim := result.aims.get(event.text):
            yield f"event_{number}", plots.aiming(aim)


def _plots(output: OutputAnswers, first: str = "") -> Iterator[Plot]:
    """Each is drawn when its turn comes, and that of the kind `first` before the others."""
    drawers: dict[str, Callable[[OutputAnswers], Plot]] = {}
    if content.varies(output):
        drawers.update(distribution=plots.distribution, held_out=plots.held_out, convergence=plots.learning)
    if content.ranked(output):
        drawers.update(sobol=plots.indices, effects=plots.all_main_effects, spectrum=plots.spectrum)
    for kind in sorted(drawers, key=lambda kind: kind != first):
        yield drawers[kind](output)
    yield from maps.over_entries(output) if output.shape else ()
