"""The expansions of a result as a source file that stands alone, and says what it is good for."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from os import PathLike

import numpy as np

from bbuq.answers.evidence import good_points
from bbuq.answers.output import OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.errors import BbuqError
from bbuq.export.languages import LANGUAGES, WIDTH, Language
from bbuq.export.routine import Routine
from bbuq.files import as_path, replacing
from bbuq.inputs.discrete import Categorical
from bbuq.report import content, digits
from bbuq.words import counted

SIGNATURE = "Written by bbuq."
"""It starts every such file, so that a file of the user's own is never taken for one."""


def language_of(path: str | PathLike[str]) -> Language:
    """Refuses a file that cannot be written, or that holds other code."""
    file = as_path(path)
    if (language := LANGUAGES.get(file.suffix.lower())) is None:
        raise BbuqError(f"Cannot tell the language of {file.name}. End its name in {', '.join(LANGUAGES)}.")
    if file.is_file():
        with file.open("rb") as stream:
            first_line = stream.readline(200)
        if first_line and SIGNATURE.encode() not in first_line:
            raise BbuqError(f"{path} holds code that bbuq did not write. Choose another name, or remove it.")
    return language


def write_code(result: AnyAnswers, path: str | PathLike[str], outputs: Sequence[str] | None) -> None:
    language, names = language_of(path), list[str]()
    chosen = [result[name] for name in ([outputs] if isinstance(outputs, str) else outputs or result)]
    lines = [*_commented(language, _about(result, language)), "", *language.preface(result.joint)]
    for output in chosen:
        names.append(language.name_for(output.name, names))
        routine = language.routine(names[-1], Routine.of(output), output)
        lines += ["", *_commented(language, _about_output(output, names[-1])), *routine, ""]
    with replacing(path) as stream:
        stream.write("\n".join(lines).encode("ascii"))


def _commented(language: Language, paragraphs: Iterator[str]) -> Iterator[str]:
    """Nothing in them can end a comment or carry it on: no line break, backslash or trigraph is left."""
    for paragraph in paragraphs:
        text = paragraph.encode("unicode_escape").decode().replace("\\", "/").replace("??", "? ? ")
        indent = "    " if text.startswith(" ") else ""
        for line in textwrap.wrap(text, WIDTH - 3, subsequent_indent=indent) or [""]:
            yield f"{language.comment} {line}".rstrip()


def _about(result: AnyAnswers, language: Language) -> Iterator[str]:
    joint, runs = result.joint, counted(result.runs.ok, "good run")
    x = good_points(next(iter(result.values())))[1]
    yield SIGNATURE
    yield ""
    study = f" of the study {result.origin.name}" if result.origin.name else ""
    yield f"Polynomial chaos expansions, fitted by bbuq {result.release} to {runs}{study}."
    yield f"Each output is a function. {language.usage}"
    yield ""
    yield (
        "The inputs are in their own units. The stated errors hold on average over these distributions. "
        "Beyond the range of the runs a polynomial extrapolates, and may be far off. Nothing here checks "
        "that."
    )
    for at, (name, marginal) in enumerate(zip(joint.columns, joint.marginals, strict=True)):
        if isinstance(marginal, Categorical):
            reach = ", ".join(f"{code} for {label!r}" for code, label in enumerate(marginal.labels))
        else:
            reach = f"{marginal!r}; the runs range from {x[:, at].min():.6g} to {x[:, at].max():.6g}"
        yield f"  {at + language.notation.first}: {content.with_unit(name, joint.units.get(name))}: {reach}"
    if joint.fields:
        yield "A random field is given by the coefficients of its modes."
    if joint.copula:
        yield f"The errors hold only for combinations that are likely under {joint.copula.declared}."


def _about_output(output: OutputAnswers, function: str) -> Iterator[str]:
    """The expansion's own error counts, which may be larger than that of bbuq's surrogate."""
    error, std = output.expansion.error, np.asarray(output.std.value)
    size = f", with {content.size(output)}" if output.shape else ""
    yield f"{function}: the output {content.named(output)}{size}. {output.label.description}"
    if content.varies(output):
        value, high = (math.sqrt(np.mean(np.nan_to_num(end * std) ** 2)) for end in (error.value, error.high))
        bound = f", and at most {digits.at_most(high)}" if output.confidence else ""
        share = digits.at_most(100 * value / output.overall.std.value) if std.any() else "100"
        yield f"Its rms error is about {digits.at_most(value)} ({share}% of its standard deviation){bound}."
    yield f"Of the fit that it is made from: {output.verdict}"
    if output.surrogate.levels:
        yield "The output has a bound, or only certain values. This polynomial does not keep to them."
    yield from (f"Warning: {warning}" for warning in output.warnings)
