"""The summary for a terminal: plain text that fits a screen."""

import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from itertools import zip_longest

from rich.cells import cell_len, chop_cells

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.report import content, digits
from bbuq.report import events as of_events
from bbuq.report.tails import Tails
from bbuq.words import counted

LEAST_WIDTH = 80  # In a narrower terminal the tables would fall apart, so the lines overflow instead.
MOST_WIDTH = 100  # Longer lines are hard to read.
NAME_WIDTH = 24  # A longer name loses its middle, to leave room for the figures beside it.
BAR_WIDTH = 16  # A Sobol index of 1 gets a bar of so many characters.
SCREEN_LINES = 48  # The summary lists less until it fits so many lines.
INDEX_ROWS = (10, 6, 3)
"""The inputs listed for each output: the first of these that fits the screen."""
MOST_OUTPUTS = 10  # An overview lists so many outputs, those with the largest errors.
LISTED_WARNINGS = 6  # The report and the JSON have any further warnings.
MOST_REASONS = 3  # Only the commonest reasons for failed runs are listed.
MOST_NOTES = 3  # Each random field has a note, and a study may have many.
MOST_MODES = 4  # So many of an event's ways to fail are listed.
MOST_EVENT_INPUTS = 6  # An event is described by so many inputs, those that matter most to it.


def summary(result: AnyAnswers, tails: Mapping[str, Tails], events: Sequence[EventAnswers]) -> str:
    outputs = list(result.values())
    head = _paragraphs([_wrap(content.headline(result)), *(_event(result, event) for event in events)])
    foot = [*_notes(result.joint.notes), *_failures(result), *_warnings(outputs, tails)]
    if ending := content.ending(result.refinement):
        foot += _wrap(ending, "Refinement: ")
    room = SCREEN_LINES - len(head) - len(foot) - 2
    for rows in INDEX_ROWS if len(outputs) <= 4 else ():
        body = _paragraphs([_output(output, tails[output.name], rows) for output in outputs])
        if len(body) <= room or (len(outputs) == 1 and rows == INDEX_ROWS[-1]):
            break
    else:
        for count in range(MOST_OUTPUTS, 1, -1):
            if len(body := _overview(outputs, tails, count)) <= room:
                break
    return "\n".join(_paragraphs([head, body, foot]))


def output_summary(output: OutputAnswers) -> str:
    foot = [*_notes(output.joint.notes), *_warnings([output], {output.name: Tails()})]
    return "\n".join(_paragraphs([_output(output, Tails(), INDEX_ROWS[0]), foot]))


def brief(result: AnyAnswers) -> str:
    """The runs, and the first outputs' grades."""
    grades = [
        f"{printable(name, NAME_WIDTH)}: {result[name].judgement.grade.value}" for name in list(result)[:4]
    ]
    rest = f", and {len(result) - 4} more" if len(result) > 4 else ""
    return f"{counted(result.runs.total, 'run')}. {', '.join(grades)}{rest}"


def printable(text: str, limit: int | None = None) -> str:
    """One line with no control character, and none that the standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    line = content.inert(text).encode(encoding, "backslashreplace").decode(encoding)
    return line if limit is None else content.shortened(line, limit)


def _event(result: AnyAnswers, event: EventAnswers) -> list[str]:
    joint = result.joint
    lines = _wrap(event.text, "Event: ") + _statistics(of_events.statistics(event))
    if event.modes:
        shares = [f"{printable(name, NAME_WIDTH)} {share:.2f}" for name, share in of_events.important(event)]
        more = ", ..." if len(shares) > MOST_EVENT_INPUTS else ""
        lines += _wrap(", ".join(shares[:MOST_EVENT_INPUTS]) + more, "  Importance: ")
    for mode in event.modes[:MOST_MODES]:
        shown = of_events.columns(joint, event, MOST_EVENT_INPUTS)
        values = [
            f"{printable(content.column_named(joint, at), NAME_WIDTH)} = {joint.in_words(at, mode.x[at], 4)}"
            for at in shown
        ]
        lines += _wrap(", ".join(values), f"  Way to fail ({mode.share:.0%}): ")
    lines += _left_out(len(event.modes) - MOST_MODES, "way")
    lines += _wrap(f"{of_events.occurrences(event, 5)} {of_events.ending(result.aims.get(event.text))}", "  ")
    return lines + [line for caveat in event.caveats for line in _warning(caveat.text, "")]


def _output(output: OutputAnswers, tails: Tails, rows: int) -> list[str]:
    about = ", ".join(filter(None, [printable(output.label.unit, NAME_WIDTH), content.size(output)]))
    title = content.with_unit(printable(output.name, 60), about)
    lines = _wrap(": ".join(filter(None, [title, printable(output.label.description, 200)])))
    lines += _wrap(output.verdict, "  ")
    table = _statistics(content.statistics(output, tails))
    blocks = [lines, table, _indices(output, rows), _categories(output, rows), _method(output)]
    return _paragraphs(blocks) if rows >= INDEX_ROWS[1] else [line for block in blocks for line in block]


def _statistics(rows: Sequence[content.Statistic]) -> list[str]:
    return _table([[row.label, row.printed.value, row.printed.interval, row.note] for row in rows])


def _indices(output: OutputAnswers, rows: int) -> list[str]:
    indices, modes = content.ranked(output), content.ranked(output, by_mode=True)
    if not indices:
        return ["  The Sobol indices are undefined: the fit has no variance to share."]
    shown = len(indices) if len(indices) <= rows + 1 else rows
    listed = indices[:shown] + modes[: min(5, rows // 2)]
    kinds = ["first order", "total", "Shapley"][: len(indices[0].printed)]
    widths = [
        max(len(index.printed[k].value) for index in listed if index.printed[k:]) for k in range(len(kinds))
    ]
    cells = [["Sobol index", *kinds]]
    for k, index in enumerate(listed):
        name = printable(content.with_unit(index.name, output.joint.units.get(index.name)), NAME_WIDTH)
        columns = zip(index.printed, widths, strict=False)
        shares = [f"{share.value:<{width}} {share.interval}" for share, width in columns]
        bar = "#" * round(BAR_WIDTH * index.rank.value)
        cells.append([name if k < shown else f"{name} (mode)", *shares, bar])
    lines = _table(cells)
    if len(lines) > len(cells):
        lines = _table([row[: 1 + len(kinds)] for row in cells])
    if indices[shown:]:
        lines.insert(shown + 1, f"  and {content.remainder(indices[shown:], 'input')}")
    return lines + (_wrap(content.DEPENDENT, "  ") if output.ranking else [])


def _categories(output: OutputAnswers, rows: int) -> list[str]:
    if not (labels := content.categories(output)):
        return []
    cells = [[printable(label, 2 * NAME_WIDTH), str(mean), str(std)] for label, mean, std in labels[:rows]]
    where = f", at {content.place(output, content.widest(output))}" if output.shape else ""
    return _table([[f"By category{where}", "mean", "std"], *cells]) + _left_out(len(labels) - rows, "label")


def _overview(outputs: Sequence[OutputAnswers], tails: Mapping[str, Tails], count: int) -> list[str]:
    """Two lines for each of the `count` outputs with the largest errors, and the worst one's verdict."""
    by_error = sorted(outputs, key=lambda output: -content.error_bound(output))
    lines = []
    for output in (output for output in outputs if output in by_error[:count]):
        leading = content.ranked(output)[:3]
        text = f"{printable(content.named(output), NAME_WIDTH + 8)}: {output.judgement.grade.value}"
        if leading:
            bound = "at most" if output.confidence else "about"
            measure = "Shapley effects" if output.ranking else "Total indices"
            shares = ", ".join(f"{printable(i.name, NAME_WIDTH)} {i.printed[-1].value}" for i in leading)
            text += f", error {bound} {digits.at_most(content.error_bound(output))}. {measure}: {shares}"
        figures = content.statistics(output, tails[output.name], usual=False)
        lines += _wrap(text)
        lines += _flow([f"{row.label} {row.printed}" for row in figures if not row.label.startswith("error")])
    if rest := by_error[count:]:
        bound = digits.at_most(content.error_bound(rest[0]))
        lines += _wrap(f"and {counted(len(rest), 'more output')}, with no error above {bound}")
    worst = by_error[0]
    return [
        *lines,
        "",
        *_wrap(f"The largest error is that of {printable(worst.name, NAME_WIDTH)}. {worst.verdict}"),
        *_method(worst),
        "For more on each output, write the HTML report, or print(result[name]).",
    ]


def _method(output: OutputAnswers) -> list[str]:
    """The theory gets one line, and is put more briefly where its own summary needs more."""
    theory, label = output.theory, "  Theory: "
    line = _wrap(theory.summary, label)
    if line[1:] and theory.reasons:
        line = _wrap(f"no bound ({theory.reasons[0]})", label)
    elif line[1:] and theory.error_bound is not None and theory.probability is not None:
        bound, chance = digits.at_most(theory.error_bound), min(int(1000 * theory.probability), 999) / 1000
        line = _wrap(f"rms error under {bound} with probability {chance:g} (epsilon estimated)", label)
    return _wrap(output.method, "  Method: ") + line


def _notes(notes: Sequence[str]) -> list[str]:
    lines = [line for note in notes[:MOST_NOTES] for line in _wrap(note)]
    return lines + _left_out(len(notes) - MOST_NOTES, "random field")


def _failures(result: AnyAnswers) -> list[str]:
    groups = list(content.failures_by_reason(result.failures).items())
    lines = []
    for reason, runs in groups[:MOST_REASONS]:
        label = f"Failed, run {runs[0].number}{f' and {len(runs) - 1:,} more' if runs[1:] else ''}: "
        lines += _wrap(printable(reason, _width() - len(label)), label)
    return lines + _left_out(len(groups) - MOST_REASONS, "reason")


def _warnings(outputs: Sequence[OutputAnswers], tails: Mapping[str, Tails]) -> list[str]:
    warnings = list(content.warnings_by_text(outputs, tails).items())
    lines = []
    for text, names in warnings[:LISTED_WARNINGS]:
        whose = ", ".join(printable(name, NAME_WIDTH) for name in names[:2])
        more = f" and {len(names) - 2} more" if names[2:] else ""
        lines += _warning(text, "" if len(names) == len(outputs) else f" ({whose}{more})")
    return lines + _left_out(len(warnings) - LISTED_WARNINGS, "warning")


def _warning(text: str, whose: str) -> list[str]:
    words, code = content.words_and_code(text)
    return _wrap(f"Warning{whose}: {printable(words, 400)}") + [f"    {printable(line)}" for line in code]


def _left_out(count: int, noun: str) -> list[str]:
    return [f"  and {counted(count, f'more {noun}')}: see the HTML report or the JSON"] if count > 0 else []


def _width() -> int:
    return min(max(shutil.get_terminal_size((MOST_WIDTH, SCREEN_LINES)).columns, LEAST_WIDTH), MOST_WIDTH)


def _wrap(text: str, label: str = "") -> list[str]:
    indent = " " * (len(label) - len(label.lstrip()) + (0 if label.isspace() else 2))
    width = _width()
    lines = textwrap.wrap(
        printable(text), width, initial_indent=label, subsequent_indent=indent, break_on_hyphens=False
    )
    return [part for line in lines for part in chop_cells(line, width)]


def _flow(items: Sequence[str], indent: str = "    ") -> list[str]:
    """Lines that each hold as many items as fit."""
    lines: list[str] = []
    for item in filter(None, items):
        if lines and cell_len(f"{lines[-1]}   {item}") <= _width():
            lines[-1] += f"   {item}"
        else:
            lines += chop_cells(indent + item, _width())
    return lines


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Aligned columns. A row that is too wide flows on to another line."""
    widths = [max(map(cell_len, column)) for column in zip_longest(*rows, fillvalue="")]
    lines = []
    for row in rows:
        cells = [
            cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=False) if width
        ]
        line = f"  {'   '.join(cells)}".rstrip()
        lines += [line] if cell_len(line) <= _width() else [part.rstrip() for part in _flow(row, "  ")]
    return lines


def _paragraphs(blocks: Sequence[Sequence[str]]) -> list[str]:
    return [line for block in blocks if block for line in ("", *block)][1:]
