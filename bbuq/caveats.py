"""Warnings as data: the kinds that there are, and the words of each."""

from dataclasses import dataclass
from enum import Enum

CODE = "\n>   "
"""Within a warning, this starts a line that is to be copied as it is."""
_MEND = "Twenty or more random runs would mend that: `bbuq run` makes them, and `bbuq sample` lists them."


class Kind(Enum):
    """A kind of warning. Its name is stored in saved results, and its value is the template of its words."""

    OTHER = "{text}"
    """A warning in the words of the model, a table or the store, or of a result saved without kinds."""
    RANDOM_FIELD = "Input {name!r}: {fault}"
    IMPOSSIBLE_VALUES = (
        "Some runs have values that the declared distributions cannot give: {inputs}. "
        "Check the units, the columns' order and the distributions."
    )
    OTHER_DISTRIBUTION = (
        "The runs do not follow the declared distribution of {inputs}. The statistics are for the declared "
        "distributions, and their intervals rest on the runs that could be a sample of those. Check the "
        "declarations."
    )
    CORRELATED_RUNS = (
        "These inputs are correlated in the runs, otherwise than is declared: {inputs}. The statistics are "
        "for the inputs as declared, and their intervals rest on the runs that could be a sample of those."
    )
    DEPENDENT_RUNS = (
        "These inputs are dependent: in every run, one follows from the others ({inputs}). So the runs "
        "cannot tell their effects apart. Leave one of them out, or add runs in which they vary freely."
    )
    UNSEEN_EFFECTS = f"The runs cannot show {{effects}}. {_MEND}"
    BEYOND_REACH = (
        f"No run has {{places}}. That is {{share:.0%}} of the inputs' probability. {_MEND} Or narrow the "
        "distributions to where the runs are."
    )
    OTHER_INPUTS = "These figures are for other inputs than the runs were made for: {changes}."
    EDITED_INPUTS = (
        "The inputs have changed since runs were made, and these figures are for them as they are now: "
        "{changes}."
    )
    BEYOND_THE_RUNS = (
        "The new inputs go beyond the runs, in {inputs}: {share:.0%} of their probability. The surrogate "
        "extrapolates there. With them in the study, `bbuq run --accept-change` adds runs where they are "
        "needed."
    )
    FAILED_RUNS = "{failed} of {total} runs failed, and are left out of the fit."
    FAILURE_REGION = (
        "The failures gather in the region {region}. The statistics extrapolate into it. Mend their cause, "
        "or narrow the inputs."
    )
    FAILURE_CODE = (
        "The value {value:g}, of {runs}, is far from all the others, and is likely the solver's code for a "
        "failure. It spoils every figure. Make such runs fail: with a program's `fail_on`, or with NaN in "
        "a function or a table. {cure}"
    )
    WITHOUT_BAD_RUNS = (
        "Without {it}, {figures}. To keep {it} out of a study's fits, use study.exclude(...) in Python, or "
        f"this command:{CODE}{{command}}"
    )
    SEED_INPUT = (
        "Input {name!r} looks like a random seed. Its effect cannot be fitted, so it counts as noise and its "
        "Sobol indices leave that out. In a deck, {{{{ seed }}}} needs no input."
    )
    ROW_LABELS = (
        "The rows of x and of the outputs do not all have the same labels, and were matched by position. To "
        "match them by label, pass y.loc[x.index]."
    )
    REPEATED_RUNS = "{count} runs repeat others exactly, and are counted once."
    DELTA_NOT_MET = (
        "{method} did not converge to delta = {delta:.3g}: the residual is {residual:.3g}, the least that it "
        "reached with these {terms:,} terms. Raise delta or the order, or leave delta out."
    )
    BREAKDOWN = (
        "Fitting {learner} broke down numerically on some of the runs, and the mean stood in for it there. "
        "The intervals allow for that, but the fit may be less accurate than it could be."
    )
    CONSTANT_OUTPUT = (
        "The output is the same in every run, so the inputs may not reach the model. "
        "`bbuq check` shows what the solver is given."
    )
    TOO_FEW_RUNS = "Too few runs: with {runs}, even the intervals may miss. Go on to {wanted} or more."
    NO_STRUCTURE = (
        "No structure found: the inputs explain little or none of the output in these runs. Check that they "
        "reach the model, and that identical runs give identical results."
    )
    STALLED = (
        "The error has stopped falling, at about {error}. More runs will gain little: look for noise, "
        "rounding or a jump in the output, or a fixed order that is too low."
    )
    SUSPECT_RUNS = (
        "Suspect {runs} (counting from 1): at least {ratio:.0f} times further from the fit to the other runs "
        "than is usual. Check the solver's files there. It may also be a real extreme, so it stays in the "
        "fit. {cure}"
    )
    KINKED_EXTREME = (
        "An extreme of many values has kinks, which are hard to fit. To fit the values and take the extreme "
        "afterwards, replace this output by the first line in [outputs] and the second in [derived]. Runs "
        "whose folders were kept are read again, not repeated. Every run must give as many values."
        f"{CODE}{{output}}{CODE}{{derived}}"
    )
    UNSUPPORTED_TAIL = (
        "The runs cannot support a tail {size}: fewer than {least} of the {runs} are expected in it, so "
        "the figure and its interval rest on the surrogate's extrapolation."
    )
    UNSUPPORTED_EVENT = (
        "The runs cannot support this probability: {why}. To aim runs at the event, use "
        f"study.refine(event=...) in Python, or this command:{CODE}{{command}}"
    )
    UNSUPPORTED_WHAT_IF = (
        "The runs cannot support this probability: {why}. To aim runs at the event under these other inputs, "
        "give them to the study, and use study.refine(event=..., accept_change=True) or this command. The "
        f"runs that exist are kept.{CODE}{{command}} --accept-change"
    )
    EVENT_UNDEFINED = (
        "The event is undefined in {runs}, as the logarithm of a negative number is. Wherever a comparison "
        "has no value, it is taken not to hold."
    )
    EVENT_UNREACHED = (
        "The runs that were aimed at the event did not reach it, and the fit knows no input that does. So "
        "only the upper end of the interval says anything."
    )
    EVENT_UNSEEN = (
        "The runs do not vouch for {share:.0%} of the inputs' probability, so the upper end counts all of "
        "that as in the event. The outputs' warnings say why."
    )
    BREAKDOWNS_COUNTED = (
        "The solver failed in {runs} runs near the event, and those mark a region. It is not taken for safe: "
        "the probability counts it as in the event. If the outputs would go on there as they do nearby, the "
        "probability is about {alone:.2g}. Mend the solver there to find out which holds."
    )
    BREAKDOWNS_SCATTERED = (
        "The solver failed in {runs} of the runs near the event. They mark no region, so each is taken to be "
        "like the runs around it, and not for safe. Check whether they failed because of the event."
    )

    def __call__(self, **facts: object) -> "Caveat":
        return Caveat(self, self.value.format(**facts))


@dataclass(frozen=True)
class Caveat:
    """A warning that a result carries. Code reads its `kind`, and people its `text`."""

    kind: Kind
    text: str
