"""What can be asked of all the outputs together: events, and other inputs."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from numbers import Real
from typing import Any, Self, TypeVar
from warnings import warn

from bbuq.answers.events import EventAnswers
from bbuq.answers.evidence import points_of, values_at
from bbuq.answers.other_inputs import under
from bbuq.answers.output import OutputAnswers
from bbuq.caveats import Caveat, Kind
from bbuq.errors import BbuqError, suggest
from bbuq.estimates.estimate import Estimate
from bbuq.events.language import Event
from bbuq.findings.study import Findings
from bbuq.inputs.discrete import Categorical
from bbuq.inputs.joint import Joint
from bbuq.inputs.points import as_points, outside
from bbuq.modelling.derived import formulas
from bbuq.modelling.modeller import Modeller
from bbuq.modelling.options import Options
from bbuq.system import quote
from bbuq.words import listed

Output = TypeVar("Output", bound=OutputAnswers, covariant=True)

MORE_RUNS = 60
"""So many aimed runs settle most events."""


class Answers(Findings[Output]):
    def probability(self, event: str) -> Estimate:
        """The probability of an event, down to 1e-9. Warns where the runs cannot support it.

        Parameters
        ----------
        event : str
            Comparisons of outputs, inputs or expressions of them, joined by `and` and `or`.

        Returns
        -------
        Estimate

        Examples
        --------
        >>> import bbuq
        >>> inputs = {"load": bbuq.Normal(100, 10), "strength": bbuq.Normal(200, 20)}
        >>> study = bbuq.Study(lambda load, strength: {"margin": strength - load}, inputs)
        >>> result = study.refine(event="margin < 0", max_runs=26, progress=False)
        >>> print(f"{result.probability('margin < 0').value:.1e}")
        3.9e-06
        """
        answers = self.event(event)
        for warning in answers.warnings:
            warn(warning, stacklevel=2)
        return answers.probability

    def event(self, text: str) -> EventAnswers:
        derived = self.options.get("derived") or {}
        event = Event(text, self.joint, [name for name in self if name not in derived], derived)
        if event.text not in self._events:
            modeller, aiming = self._modeller(*event.outputs), partial(self._aiming, event.text)
            aimed = event.text in self.aims
            self._events[event.text] = EventAnswers(event, self.joint, modeller, self, aiming, aimed=aimed)
        return self._events[event.text]

    def _modeller(self, *names: str) -> Modeller:
        """That of some of the solver's outputs, and of all that is derived from them alone."""
        if names not in self._modellers:
            evidence, definitions = (
                self.evidence or points_of(self, self.failures),
                self.options.get("derived") or {},
            )
            y = {
                name: evidence.y[name] if name in evidence.y else values_at(self[name], evidence.numbers)
                for name in names
            }
            chains = formulas(definitions, self.joint, [name for name in self if name not in definitions])
            derived = {
                name: text for name, text in definitions.items() if y.keys() >= {*chains[name].outputs}
            }
            known = {
                name: model
                for name in (*y, *derived)
                if self[name].is_default and (model := self[name].model)
            }
            options = replace(Options(**self.options), derived=derived)
            self._modellers[names] = Modeller.for_tails(replace(evidence, y=y), options, known)
        return self._modellers[names]

    def _aiming(self, text: str, why: str) -> Caveat:
        start = re.sub(r" -n \d+$", "", self.origin.command) or "bbuq run STUDY"
        is_what_if = any(
            caveat.kind is Kind.OTHER_INPUTS for output in self.values() for caveat in output.caveats
        )
        kind = Kind.UNSUPPORTED_WHAT_IF if is_what_if else Kind.UNSUPPORTED_EVENT
        return kind(why=why, command=f"{start} -n {self.runs.total + MORE_RUNS} --event {quote(text)}")

    @cached_property
    def _modellers(self) -> dict[tuple[str, ...], Modeller]:
        return {}

    @cached_property
    def _events(self) -> dict[str, EventAnswers]:
        return {}

    def under(self, inputs: Mapping[str, Any] | Joint) -> Self:
        """The statistics for other inputs, from the same surrogates and with no new run.

        Where the new inputs go beyond the runs, the intervals widen and the verdict is Doubted.

        Parameters
        ----------
        inputs : mapping or Joint
            For some inputs, another distribution or a fixed value. The others keep their own distributions,
            and the declared correlations stay. A `Joint` of all the inputs can change those too.

        Returns
        -------
        Result

        Examples
        --------
        >>> import bbuq, numpy as np
        >>> x = np.random.default_rng(0).random((40, 2))
        >>> result = bbuq.fit(x, x[:, 0] + 2 * x[:, 1], {"a": bbuq.Uniform(0, 1), "b": bbuq.Uniform(0, 1)})
        >>> round(result.under({"a": 0.25, "b": bbuq.Uniform(0.4, 0.6)})["y"].mean.value, 4)
        1.25
        """
        new = self._changed(inputs)
        if not self.joint.differences(new):
            return self
        return self.for_inputs(
            new, Kind.OTHER_INPUTS(changes=listed(self._fitted_for.differences(new) or ["none"], "; "))
        )

    def for_inputs(self, new: Joint, said: Caveat) -> Self:
        """As `under`, with the words of its warning."""
        outputs: dict[str, Any] = {name: under(output, new, said) for name, output in self.outputs.items()}
        return replace(
            self, outputs=outputs, joint=new, made_for=(self._fitted_for,), refinement=None, aims={}
        )

    @property
    def _fitted_for(self) -> Joint:
        return self.made_for[0] if self.made_for else self.joint

    def _changed(self, inputs: Mapping[str, Any] | Joint) -> Joint:
        if isinstance(inputs, Joint):
            if set(inputs.names) == set(self.joint.names):
                ordered = {name: inputs.inputs[name] for name in self.joint.names}
                inputs = Joint(
                    ordered,
                    **inputs.copula.declared,
                    units=self.joint.units,
                    descriptions=self.joint.descriptions,
                )
            new = inputs
        elif isinstance(inputs, Mapping):
            for name in inputs.keys() - set(self.joint.names):
                raise BbuqError(f"There is no input {name!r}. {suggest(str(name), self.joint.names)}")
            new = self.joint.with_inputs(
                {name: _as_labels(self.joint, name, given) for name, given in inputs.items()}
            )
        else:
            raise BbuqError(f'under takes inputs by name, such as {{"load": 100}}, and not {inputs!r:.60}.')
        if conflicts := self.joint.conflicts(new):
            raise BbuqError(
                f"The surrogate cannot serve these inputs: {listed(conflicts, '; ')}. Make a new study."
            )
        return new.coded_like(self.joint)

    def outside(self, x: Any) -> list[str]:
        """Warnings of points that lie beyond the inputs' ranges, where the surrogate extrapolates.

        Parameters
        ----------
        x : array of shape (n, d), or columns by name
            Points in the inputs' own units.
        """
        return outside(self._fitted_for, as_points(self.joint, x))


def _as_labels(joint: Joint, name: str, given: Any) -> Any:
    """A categorical input can take only labels that it had."""
    if (known := joint.categories.get(name)) is None or not isinstance(given, Categorical | str | Real):
        return given
    chances = given.chances if isinstance(given, Categorical) else {given: 1.0}
    try:
        return Categorical([known.labels[known.code(label)] for label in chances], chances.values())
    except BbuqError as error:
        raise BbuqError(f"Input {name!r}: {error}") from None


AnyAnswers = Answers[OutputAnswers]
