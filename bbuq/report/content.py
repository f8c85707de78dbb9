"""What the summary and the page both say, before either lays it out."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from bbuq.answers.output import FAR, OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.arrays import TINY
from bbuq.caveats import CODE
from bbuq.estimates.estimate import Estimate, shaped
from bbuq.estimates.tails import SUPPORTED_RUNS
from bbuq.findings.study import FailedRun, Refinement
from bbuq.inputs.joint import Joint
from bbuq.report import digits
from bbuq.report.digits import Printed
from bbuq.report.tails import Tails
from bbuq.words import counted

DEPENDENT = (
    "The inputs are dependent: rank them by Shapley effect. First order includes what an input shares with "
    "others, and total is only what no other input explains."
)
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")
_DECIMALS = re.compile(r"[-+]?(?<!\d)\d*\.\d+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Statistic:
    label: str
    printed: Printed
    note: str = ""


@dataclass(frozen=True)
class Index:
    """The Sobol indices of one input, over the whole output."""

    name: str
    first: Estimate
    total: Estimate
    printed: tuple[Printed, ...]
    """The two indices as text, and for dependent inputs the Shapley effect too."""
    rank: Estimate
    """What the inputs are ranked by: the last of those."""

    @property
    def bound(self) -> float:
        return _upper(self.rank)


def inert(text: str, limit: int | None = None) -> str:
    """One line with no control character, cut to `limit` characters."""
    line = " ".join(_COLOURS.sub("", text).split())
    if not line.isprintable():
        line = "".join(char if char.isprintable() else ascii(char)[1:-1] for char in line)
    return line if limit is None else shortened(line, limit)


def shortened(line: str, limit: int) -> str:
    """Both ends are kept, since names that share a long start differ at the end."""
    if len(line) <= limit:
        return line
    end = (limit - 3) // 3
    return f"{line[: limit - 3 - end]}...{line[len(line) - end :]}"


def with_unit(words: str, unit: str | None) -> str:
    return f"{words} ({unit})" if unit else words


def named(output: OutputAnswers) -> str:
    return with_unit(output.name, output.label.unit)


def column_named(joint: Joint, column: int) -> str:
    return with_unit(joint.columns[column], joint.units.get(joint.columns[column]))


def headline(result: AnyAnswers) -> str:
    runs, joint, confidence = result.runs, result.joint, result.options.get("confidence")
    kinds = [f"{runs.ok:,} ok, {runs.failed:,} failed"] if runs.failed else []
    kinds += [f"{result.origin.aimed:,} aimed at an event"] if result.origin.aimed else []
    kinds += [f"{result.origin.checking:,} where the fit was unsure"] if result.origin.checking else []
    parts = [
        counted(runs.total, "run") + (f" ({'; '.join(kinds)})" if kinds else ""),
        counted(len(joint.names), "input") + (f" ({joint.dim:,} variables)" if joint.fields else ""),
        counted(len(result), "output"),
    ]
    level = f"Intervals are at {digits.percent(confidence)} confidence" if confidence else "No intervals"
    return f"{', '.join(parts)}. {level}."


def error_bound(output: OutputAnswers) -> float:
    """The whole output's error: its upper bound where there is one, and 0 for a constant."""
    return float(np.nan_to_num(_upper(output.overall.error)))


def varies(output: OutputAnswers) -> bool:
    """Whether the output varies. One that does not has no relative error."""
    return not math.isnan(output.overall.error.value)


def size(output: OutputAnswers) -> str:
    """The output's shape in words, which is empty for a scalar."""
    noun = "entry" if math.prod(output.shape) == 1 else "entries"
    return f"{' x '.join(f'{n:,}' for n in output.shape)} {noun}" if output.shape else ""


def at(estimate: Estimate, entry: int) -> Estimate:
    """One entry of the flattened output."""
    return Estimate(*(float(np.asarray(end).flat[entry]) for end in vars(estimate).values()))


def widest(output: OutputAnswers) -> int:
    """The entry with the largest standard deviation."""
    return int(np.argmax(output.std.value))


def coordinates(output: OutputAnswers) -> np.ndarray | None:
    """(entries, k), or None where the model gave none that match the output."""
    entries, given = len(output.surrogate.scale), output.coordinate
    if given is None or not np.size(given) or np.size(given) % entries or not np.isfinite(given).all():
        return None
    return np.reshape(given, (entries, -1))


def place(output: OutputAnswers, entry: int) -> str:
    """Where an entry lies: its coordinate, or its number from 1."""
    points, shape = coordinates(output), output.shape
    if points is None:
        parts = [f"{i + 1}" for i in np.unravel_index(entry, shape)]
    else:
        largest = np.abs(points).max(axis=0)
        reach = largest / np.maximum(np.ptp(points, axis=0), largest * 1e-9 + TINY)
        parts = [f"{x:.{4 + int(np.log10(max(r, 1)))}g}" for x, r in zip(points[entry], reach, strict=True)]
    if points is not None and len(output.label.axes) == len(parts):
        return ", ".join(f"{axis} = {part}" for axis, part in zip(output.label.axes, parts, strict=True))
    text = parts[0] if len(parts) == 1 else f"({', '.join(parts)})"
    return f"entry {text}" if points is None else text


def in_units(output: OutputAnswers, estimate: Estimate, entry: int = 0) -> Printed:
    """One entry of a mean, a standard deviation or a quantile."""
    std = at(output.std, entry)
    return digits.quantity(at(estimate, entry), std.value or _upper(std), at(output.error, entry).value)


def chance(estimate: Estimate) -> Printed:
    return digits.small(estimate) if 0 < estimate.value < FAR else digits.ratio(estimate)


def overall_std(output: OutputAnswers) -> Printed:
    std = output.overall.std
    return digits.quantity(std, std.value or _upper(std), output.overall.error.value)


def statistics(output: OutputAnswers, tails: Tails, *, usual: bool = True) -> list[Statistic]:
    """A vector output is shown by its extremes, and as a whole.

    The `usual` quantiles are added to those asked for.
    """
    overall, scope = output.overall, ", overall" if output.shape else ""

    def row(label: str, estimate: Estimate, *, least: bool = False, probability: bool = False) -> Statistic:
        entry = int(np.argmin(estimate.value) if least else np.argmax(estimate.value))
        printed = chance(at(estimate, entry)) if probability else in_units(output, estimate, entry)
        if not output.shape:
            return Statistic(label, printed)
        extreme = "lowest" if least else "highest"
        return Statistic(f"{label}, {extreme}", printed, f"at {place(output, entry)}")

    rows = [row("mean", output.mean), row("std", output.std)]
    if output.shape:
        rows.insert(0, row("mean", output.mean, least=True))
        rows.append(Statistic("std, overall", overall_std(output), "rms of the entries"))
    if varies(output):
        rows.append(Statistic(f"error{scope}", digits.ratio(overall.error), "as a share of the std"))
    if overall.noise.value > 0:
        rows.append(Statistic(f"noise{scope}", digits.ratio(overall.noise), "as a share of the variance"))
    if usual and varies(output):
        rows += _usual_quantiles(output, [t.level for t in tails.quantiles])
    for tail in tails.quantiles:
        rows.append(row(f"{digits.percent(tail.level)} quantile", tail.estimate, least=tail.level < 0.5))
    return rows + [row(f"P(> {t.level:.15g})", t.estimate, probability=True) for t in tails.exceedances]


def _usual_quantiles(output: OutputAnswers, given: Sequence[float]) -> list[Statistic]:
    entry, rows = widest(output), []
    std, error = at(output.std, entry), at(output.error, entry).value
    for p, quantile in output.usual_quantiles.items():
        if p in given:
            continue
        notes = [f"at {place(output, entry)}"] if output.shape else []
        if round(min(p, 1 - p) * len(output.vouching.x), 6) < SUPPORTED_RUNS:
            notes.append("few runs lie beyond it")
        printed = digits.quantity(quantile, std.value or _upper(std), error)
        rows.append(Statistic(f"{digits.percent(p)} quantile", printed, "; ".join(notes)))
    return rows


def ranked(output: OutputAnswers, *, by_mode: bool = False) -> list[Index]:
    """The defined indices, by falling rank. Those that tie to the digits shown keep the inputs' order."""
    overall, error = output.overall, output.overall.error.value
    firsts = overall.sobol_first_by_mode if by_mode else overall.sobol_first
    totals = overall.sobol_total_by_mode if by_mode else overall.sobol_total
    shapley = None if by_mode else overall_shapley(output)
    constants = set(compress(output.joint.columns, ~output.joint.varying))
    indices = []
    for name, total in totals.items():
        shares = [firsts[name], total, *([shapley[name]] if shapley else [])]
        if not math.isnan(total.value) and name not in constants:
            printed = tuple(digits.share(share, error) for share in shares)
            indices.append(Index(name, firsts[name], total, printed, shares[-1]))
    return sorted(indices, key=lambda index: -round(index.rank.value, 8))


def overall_shapley(output: OutputAnswers) -> dict[str, Estimate] | None:
    """The Shapley effects over the whole output, which only dependent inputs have."""
    return {name: shaped(effect.overall, ()) for name, effect in (output.ranking or {}).items()} or None


def categories(output: OutputAnswers) -> list[tuple[str, Printed, Printed]]:
    """Each label with its mean and std. A vector output is shown at its widest entry."""
    entry = widest(output)
    return [
        (f"{name} = {label}", in_units(output, moments.mean, entry), in_units(output, moments.std, entry))
        for name, labels in output.by_category.items()
        for label, moments in labels.items()
    ]


def remainder(rest: Sequence[Index], noun: str) -> str:
    """What can be said of the indices that are not listed."""
    bound = max(max(index.bound for index in rest) - 1e-9, 10.0**digits.SHARE_PLACE)
    count = counted(len(rest), f"more {noun}")
    measure = "Shapley effect" if len(rest[0].printed) > 2 else "total index"
    return f"{count}, with no {measure} above {digits.at_most(bound, digits.SHARE_PLACE)}"


def warnings_by_text(outputs: Sequence[OutputAnswers], tails: Mapping[str, Tails]) -> dict[str, list[str]]:
    """Each warning once, with the outputs that have it."""
    owners: dict[str, list[str]] = {}
    for output in outputs:
        for text in dict.fromkeys([*output.warnings, *tails[output.name].warnings]):
            owners.setdefault(text, []).append(output.name)
    return owners


def words_and_code(warning: str) -> tuple[str, list[str]]:
    words, *code = warning.split(CODE)
    return words, code


def failures_by_reason(failures: Sequence[FailedRun]) -> dict[str, list[FailedRun]]:
    """The commonest first. Reasons that differ only in their decimal numbers go under the first of them."""
    groups: dict[str, list[FailedRun]] = {}
    for failure in failures:
        groups.setdefault(_DECIMALS.sub("#", failure.reason), []).append(failure)
    return {runs[0].reason: runs for runs in sorted(groups.values(), key=len, reverse=True)}


def ending(refinement: Refinement | None) -> str:
    """How a refinement ended. Empty if no target was set."""
    if refinement is None or refinement.target is None or refinement.event:
        return ""
    text = f"The target error of {refinement.target:g} was {'met' if refinement.met else 'not met'}"
    last = refinement.history[-1] if refinement.history else None
    if last is not None:
        text += f" after {counted(last.runs, 'run')}"
        text += f": the error is at most {digits.at_most(last.high)}" if math.isfinite(last.high) else ""
    if refinement.met:
        return f"{text}."
    if refinement.floor >= refinement.target:
        floor = f"the solver's own randomness leaves {refinement.floor:.2g}"
        return f"{text}. No number of runs can meet it: {floor}."
    if refinement.forecast is None:
        return f"{text}. The error is not falling fast enough to forecast when it will be."
    total = int(float(digits.at_most(refinement.forecast)))
    more = f" ({total - last.runs:,} more)" if last and total > last.runs else ""
    return f"{text}. About {total:,} runs in all{more} should meet it."


def _upper(estimate: Estimate) -> float:
    return float(estimate.value if math.isnan(estimate.high) else estimate.high)
