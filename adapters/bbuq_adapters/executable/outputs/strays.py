"""Lines beside a table that are not plainly its rows: which are text, and which may be rows gone wrong."""

import re
from collections.abc import Sequence
from itertools import takewhile

from bbuq.tables.sheets import BLANKS
from bbuq_adapters.executable.outputs.forms import Form
from bbuq_adapters.executable.outputs.rows import WORD, Line, kinds_of
from bbuq_adapters.executable.outputs.table_settings import TableSettings

_STATEMENT = re.compile(r"\s*(?:[^\W\d][^\s=]*\s+)*[^\W\d][^\s=]*\s*=|\s*\*+ *(?:\d+ )?[^\W\d]{4}")
_CLOSING = re.compile(
    r"(?i)\W*(?:[^\W\d]+ )?(?:done|finished|completed?|converged|elapsed|took|cpu time|exit code|stop \d+)\b"
    r"|\s*[^\W\d]+ [^\W\d].*\d ?s(?:ec\w*)?\.?\s*$"
)
_FOOTER = re.compile(
    r"(?i)\W*(?:total|sum|mean|average|max|min|\w*time|steps|iter|residual|error|status|page)"
)
"""Words that may stand under a count or a time. Among labels, they could be labels."""
_SUM = re.compile(r'(?i)[\s|"]*(?:total|sum|mean|average)\b')
_NO_VALUE = re.compile(r'(?i)"?(?:#[a-z/0]+[!?]?|n/?a|null|none|nil|missing|err:\d+)"?')
"""What spreadsheets and scripts write in the place of a number."""
_SENTENCE = re.compile(r"(?:\w+,? [^\W\d]+|[A-Z][a-z]+ \d+),? (?:[^\s.]+ )*[^\W\d]+[.!]?|.*[^\W\d]: .*")
"""Words between single spaces, which end in a word and have no decimals; or words and a colon."""


def is_remark(line: Line, form: Form) -> bool:
    """Whether a line is `name = value` or `*** a banner`, or reads as a solver's closing line does."""
    return any(kind.match(line.text) and not kind.match(form.first.text) for kind in (_STATEMENT, _CLOSING))


def is_closing(line: Line, form: Form, settings: TableSettings) -> bool:
    """Whether a line that fits may yet be none of the rows. A sum counts as one where `row` chooses."""
    if _SUM.match(line.text):
        return not (settings.where or settings.row or _SUM.match(form.first.text))
    is_named = not form.labelled and re.match(r"(?i)[\s|]*(?!nan?\b|inf)[a-z][a-z ]*[,;|\t]", line.text)
    return bool(is_named or is_remark(line, form)) and not (settings.where or (settings.row or 0) > 0)


def may_be_row(line: Line, form: Form, *, counts_on: bool = False) -> bool:
    """Judge a line that touches the rows and does not fit. With `counts_on`, its first number is next."""
    cells, text, row = form.layout.split(line.text), line.text.strip(), form.kinds.replace("-", "n")
    is_sentence, has_marks = _SENTENCE.fullmatch(text), form.layout.separator != BLANKS
    if is_remark(line, form) or (_FOOTER.match(text) and not form.labelled):
        return False
    if form.labelled and has_marks:  # Without its separator, a row is a label alone.
        return len(cells) > 1 or (form.width == 2 and text.lstrip('"')[:1].isalnum() and not is_sentence)
    if not line.has_values:  # A row that lost its only number is a label, asterisks or an empty string.
        indent = form.first.text.index(form.first.text.strip())
        is_label = form.labelled and re.match(rf"\s{{{indent}}}[^\W\d]", line.text) and not is_sentence
        is_blank = line.text in ("*" * len(form.first.text), '""') or _NO_VALUE.fullmatch(text)
        return bool(is_blank or (is_label and row.count("n") == 1))
    if form.labelled:
        return not is_sentence
    kinds = kinds_of(cells if form.layout.by_blanks else WORD.findall(text))
    if re.match(r"\d+ +[^\W\d]", text) and kinds.startswith("nw"):  # As in `3 warnings`.
        return counts_on or len(cells) == form.width
    if not kinds.startswith("w") or text[0].isdigit() or (has_marks and len(cells) >= max(form.width - 1, 3)):
        return True
    # Words stand around a whole row, or one stands for its first cell.
    around = row in kinds and kinds.count("n") == row.count("n") > 1
    return around or (kinds == "w" + (row[1:] or row) and not is_sentence)


def rows_above(form: Form, heading: Sequence[Line]) -> list[Line]:
    """The lines above the first sure row that are rows too, or may be."""

    def is_row(line: Line) -> bool:
        cells, touches = form.fit(line.text), line.paragraph == form.first.paragraph
        if not line.has_values:  # A row of units has no label, and has words or dashes.
            if form.labelled and line.text.lstrip('|" ')[:1].isalnum():
                return bool(form.header and touches and (cells or may_be_row(line, form)))
            return bool(form.header and cells and "w" not in kinds_of(cells) and "-" not in line.text)
        counts_on = 0 < form.first.key() - line.key() <= 2
        if not (form.header or cells) and kinds_of(line.text.split()) in ("wn", "nw"):
            return counts_on and touches  # `Step 3` and `40 nodes` are titles.
        if touches or (form.header and (cells or form.labelled)):
            return "n" in kinds_of(cells or ()) or may_be_row(line, form, counts_on=counts_on)
        return line.begins_with_numbers and (bool(form.header) or line.key() < form.first.key())

    lines = [line for line in heading if not line.is_comment]
    if form.header:
        return [line for line in lines if line.number > form.header.line.number and is_row(line)]
    return [*takewhile(is_row, reversed(lines))][::-1]
