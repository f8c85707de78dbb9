"""Derived outputs: their values at the runs, and their fit through the outputs that they are made of."""

from collections.abc import Mapping, Sequence

from bbuq.arrays import Floats
from bbuq.inputs.joint import Joint
from bbuq.modelling.fitted import Fitted, Task, choose
from bbuq.surrogates.derived import Derived, Formula


def formulas(derived: Mapping[str, str], joint: Joint, outputs: Sequence[str]) -> dict[str, Formula]:
    definitions = list(derived.items())
    return {name: Formula(dict(definitions[: k + 1]), joint, outputs) for k, name in enumerate(derived)}


def fit_derived(
    task: Task,
    y: Floats,
    direct: Fitted,
    formula: Formula,
    sources: Mapping[str, Fitted],
    shapes: dict[str, tuple[int, ...]],
) -> Fitted:
    """The better of the `direct` fit of the values `y`, and the formula of the fits of its `sources`."""
    each = {name: fit.each for name, fit in sources.items()}
    fits = [
        Derived(formula.definitions, task.joint, {name: each[name][k] for name in each}, shapes, fallback)
        for k, fallback in enumerate(direct.each)
    ]
    words = f"{[*formula.definitions.values()][-1]}, computed after fitting {', '.join(sources) or 'nothing'}"
    return choose(task, y, direct, Fitted.of(y, fits, words, [*sources.values()])).within(direct.whole.levels)
