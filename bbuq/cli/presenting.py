"""Printing a result, and writing the files that were asked for with it."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

from bbuq.cli.options import check_target
from bbuq.cli.shell import Reply
from bbuq.errors import BbuqError
from bbuq.runs.progress import say

if TYPE_CHECKING:
    from bbuq.result import Result


@dataclass(frozen=True)
class Wanted:
    """The files and the further figures that the flags ask for."""

    page: Path | None = None
    save: Path | None = None
    figures: Path | None = None
    code: Path | None = None
    quantiles: Sequence[str] = ()
    thresholds: Sequence[str] = ()
    events: Sequence[str] | None = None

    def checked(self, *sources: str | Path) -> Self:
        """Refuse bad flags before the fit is made. None of the `sources` may be replaced."""
        check_target(self.page, *sources, suffix=".html")
        check_target(self.save, *sources)
        for text in (*self.quantiles, *self.thresholds):
            _level(text)
        if self.code:
            from bbuq.export.code import language_of

            language_of(self.code)
        return self


def present(result: "Result", json: bool, wanted: Wanted) -> Reply:
    asked = _by_output(result, wanted.quantiles), _by_output(result, wanted.thresholds), wanted.events
    reply = Reply((result.to_dict if json else result.summary)(*asked))
    if wanted.page:
        result.to_html(wanted.page, *asked)
        say(f"Wrote {wanted.page}.")
    for path, write in ((wanted.save, result.save), (wanted.code, result.to_code)):
        if path:
            write(path)
            say(f"Wrote {path}.")
    if wanted.figures:
        from bbuq.export.figures import write_figures
        from bbuq.report.events import requested

        files = write_figures(result, requested(result, wanted.events), wanted.figures)
        say(f"Wrote {len(files)} files into {wanted.figures}.")
    return reply


def _by_output(result: "Result", texts: Sequence[str]) -> dict[str, list[float]]:
    levels: dict[str, list[float]] = {}
    for name, level in map(_level, texts):
        for output in [name] if name else result:
            levels.setdefault(output, []).append(level)
    return levels


def _level(text: str) -> tuple[str, float]:
    """The output's name, which is empty for all, and the number."""
    name, _, number = text.rpartition("=")
    try:
        return name.strip(), float(number)
    except ValueError:
        raise BbuqError(f"{text!r} is no number. Write 0.99 for every output, or tip=0.99 for one.") from None
