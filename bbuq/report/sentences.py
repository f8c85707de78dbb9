"""What was found and what to do next, in plain sentences."""

import math
from collections import Counter
from collections.abc import Sequence

from bbuq.answers.events import EventAnswers
from bbuq.answers.output import USUAL_QUANTILES, OutputAnswers
from bbuq.answers.study import AnyAnswers
from bbuq.estimates.verdict import Grade
from bbuq.report import content, digits, events
from bbuq.words import counted

DRIVEN_SHARE = 0.9  # Inputs are named as drivers until they make this share of the variance.
MOST_DRIVERS = 3  # No more are named, whatever their share.
IDLE_INDEX = 0.01
"""An input whose total index is surely under this can be held fixed."""
INTERACTING = 0.2
"""So much of the variance that no input causes alone is worth a sentence."""
MOST_NAMED = 5  # A sentence lists no more names, and counts the rest.
_UNTRUSTED = (Grade.NO_STRUCTURE, Grade.TOO_FEW_RUNS, Grade.DOUBTED)


def spread(output: OutputAnswers) -> str:
    entry, unit = content.widest(output), f" {output.label.unit}".rstrip()
    mean = content.in_units(output, output.mean, entry).value
    if not content.varies(output):
        return "It does not vary." if output.shape else f"It does not vary: it is {mean}{unit}."
    if output.judgement.grade is Grade.NO_STRUCTURE:
        return "The runs do not show how it depends on the inputs, so only its mean can be used."
    ends = (output.usual_quantiles[p] for p in USUAL_QUANTILES)
    moments = content.at(output.std, entry), content.at(output.mean, entry)
    figures = [figure.value for figure in (*moments, *ends)]
    std, mean, low, high = digits.plain(figures, spread=figures[0])
    start = f"It varies most at {content.place(output, entry)}. There it" if output.shape else "It"
    return (
        f"{start} is {mean}{unit} on average, with a standard deviation of {std}{unit}. In nine cases of "
        f"ten it lies between {low} and {high}{unit}."
    )


def drivers(output: OutputAnswers) -> str:
    indices = content.ranked(output)
    if not indices or output.judgement.grade is Grade.NO_STRUCTURE:
        return ""
    shares = [(index.rank if output.ranking else index.first).value for index in indices]
    count = next((k for k in range(1, len(shares)) if sum(shares[:k]) >= DRIVEN_SHARE), len(shares))
    named = [f"{indices[k].name} ({shares[k]:.0%})" for k in range(min(count, MOST_DRIVERS))]
    verb = "comes mostly from" if sum(shares[: len(named)]) > 1 / 2 else "has its largest parts from"
    together = 1 - sum(shares)
    mixed = f" Inputs acting together cause {together:.0%}." if together > INTERACTING else ""
    return f"Its variance {verb} {_joined(named)}.{mixed}"


def of_event(event: EventAnswers) -> str:
    value, leading = event.probability.value, [name for name, _ in events.important(event)[:2]]
    if not value:
        return f"No input is known to give it. Its probability is {events.in_words(event)}."
    odds = f", or {events.odds(value)}" if events.odds(value) else ""
    ways = f", in {len(event.modes)} different ways" if len(event.modes) > 1 else ""
    cause = f" It comes about mostly through {_joined(leading)}{ways}." if leading else ""
    return f"Its probability is {events.in_words(event)}{odds}.{cause}"


def next_steps(result: AnyAnswers, asked: Sequence[EventAnswers]) -> list[str]:
    outputs = [output for output in result.values() if content.varies(output)]
    untrusted = [output.name for output in outputs if output.judgement.grade in _UNTRUSTED]
    rough = [output.name for output in outputs if output.judgement.grade is Grade.ROUGH]
    steps = []
    if untrusted:
        cure = "The verdict and the warnings say what would mend them."
        steps.append(f"Do not act on the figures for {_joined(untrusted)} yet. {cure}")
    if rough:
        steps.append(f"Make more runs before you quote a figure for {_joined(rough)} without its interval.")
    if result.runs.failed:
        steps.append(
            f"Find out why {counted(result.runs.failed, 'run')} failed. The reasons are listed below."
        )
    steps += [
        f"Read the warning on the event {event.text} before you use its probability."
        for event in asked
        if event.caveats
    ]
    steps += [
        f"No more runs are needed for the event {event.text}. Its interval counts, whatever an output's "
        "verdict."
        for event in asked
        if not event.caveats and (aim := result.aims.get(event.text)) and aim.met
    ]
    sound = [output for output in outputs if output.name not in untrusted and content.ranked(output)]
    if sound and len(sound) == len(outputs) and not rough:
        steps.append("No more runs are needed for the means, the spreads and the ranking of the inputs.")
    if len(sound) == 1:
        leading = max(content.ranked(sound[0]), key=lambda index: index.first.value)
        if (gain := 1 - math.sqrt(max(1 - leading.first.value, 0))) > 5 * IDLE_INDEX:
            steps.append(
                f"To narrow the spread, look at {leading.name} first: knowing it exactly would lower the "
                f"standard deviation by about {gain:.0%}."
            )
    if sound and len(sound) == len(outputs) and (idle := _idle(sound)):
        steps.append(
            f"For the spread, {_joined(idle)} could be held fixed: under 1% of the variance depends on "
            f"{'it' if len(idle) == 1 else 'any one of them'}."
        )
    return steps


def _idle(outputs: Sequence[OutputAnswers]) -> list[str]:
    indices = [index for output in outputs for index in content.ranked(output)]
    idle = Counter(index.name for index in indices if index.bound < IDLE_INDEX)
    return [name for name in outputs[0].joint.names if idle[name] == len(outputs)]


def _joined(names: Sequence[str]) -> str:
    if len(names) > MOST_NAMED:
        return f"{', '.join(names[: MOST_NAMED - 1])} and {len(names) - MOST_NAMED + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
