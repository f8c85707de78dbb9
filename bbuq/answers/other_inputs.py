"""An output's findings for other inputs than its runs were made for, from the same surrogate."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from bbuq.answers.output import OutputAnswers
from bbuq.answers.spread import figures_of
from bbuq.arrays import TINY
from bbuq.caveats import Caveat, Kind
from bbuq.estimates import verdict
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Figures, shaped
from bbuq.estimates.statistics import Statistics
from bbuq.inputs.joint import Joint
from bbuq.surrogates.encoded import Encoded
from bbuq.surrogates.expansion import Expansion
from bbuq.words import listed

Output = TypeVar("Output", bound=OutputAnswers)

NO_SPREAD = 1e-7
"""A standard deviation under this share of the runs' is what rounding leaves of inputs that have no
effect."""
_NO_BOUND = "the runs were made for other inputs"
_OF_THE_INPUTS = {
    *(Kind.BEYOND_REACH, Kind.OTHER_DISTRIBUTION, Kind.CORRELATED_RUNS, Kind.IMPOSSIBLE_VALUES),
    *(Kind.OTHER_INPUTS, Kind.EDITED_INPUTS, Kind.BEYOND_THE_RUNS),
}
"""Warnings that compare the runs with the inputs, and so lapse when those change."""


def under(output: Output, new: Joint, said: Caveat) -> Output:
    """`said` tells what has changed."""
    output, held = _outside_its_basis(replace(output, model=output.fitted_model)), output.held_out
    unseen, stand_ins = output.stand_ins_for(new)
    statistics = output.statistics_of(new, stand_ins)
    varies = statistics.variance > NO_SPREAD**2
    error = statistics.accuracy.error()
    figures = figures_of(new, statistics, output.shape, error, _noise(output, statistics), defined=varies)
    curve = _rescaled(output.learning_curve, error.where(varies))
    left = error.overall[0] ** 2
    grounds = verdict.Grounds(
        shaped(error.overall, ()),
        curve[-1].runs,
        new.dim,
        curve,
        figures["overall"].noise,
        statistics.accuracy.reducible() if output.confidence else left,
        coarse_grid=False,
    )
    if held.unseen == 1 or any(caveat.kind is Kind.FAILURE_CODE for caveat in output.caveats):
        judgement = output.judgement
    elif unseen.share:
        judgement = verdict.judge(
            grounds, f"no good run reaches {unseen.share:.0%} of the new inputs' probability"
        )
    else:
        judgement = verdict.judge(grounds) if varies.any() else verdict.FIXED
    caveats = [said, *(caveat for caveat in output.caveats if caveat.kind not in _OF_THE_INPUTS)]
    if unseen.share:
        inputs = listed([*dict.fromkeys(cause.inputs for cause in unseen.causes)])
        caveats.append(Kind.BEYOND_THE_RUNS(inputs=inputs, share=unseen.share))
    theory = replace(
        output.theory,
        summary=f"The paper's theorem gives no bound: {_NO_BOUND}.",
        reasons=(_NO_BOUND,),
        applies=False,
        error_bound=None,
    )
    return replace(
        output,
        **figures,
        theory=theory,
        judgement=judgement,
        caveats=tuple(caveats),
        learning_curve=curve,
        joint=new,
        stand_ins=stand_ins,
        drawn=output.drawn or output.joint,
    )


def _outside_its_basis(output: Output) -> Output:
    """An expansion is orthonormal only under the inputs that it was made for."""
    if not isinstance(output.surrogate.scores, Expansion):
        return output
    columns = np.arange(output.joint.dim)
    whole, *folds = (
        Encoded(fit, columns, -np.ones_like(columns))
        for fit in (output.surrogate.scores, *output.held_out.fits)
    )
    return replace(
        output,
        surrogate=replace(output.surrogate, scores=whole),
        held_out=replace(output.held_out, fits=tuple(folds)),
    )


def _noise(output: OutputAnswers, statistics: Statistics) -> Figures:
    """Where it was measured at all."""
    if np.isnan(output.overall.noise.value):
        return Figures(np.full((3, len(output.surrogate.scale)), np.nan), np.full(3, np.nan))
    return (
        statistics.accuracy.noise(None)
        if output.overall.noise.high
        else Figures(np.zeros((3, len(output.surrogate.scale))), np.zeros(3))
    )


def _rescaled(curve: tuple[Step, ...], error: Figures) -> tuple[Step, ...]:
    """The error is taken to fall with the runs as it did under the old inputs."""
    factor = error.overall[0] / max(curve[-1].error, TINY)
    earlier = [Step(step.runs, factor * step.error, factor * step.high) for step in curve[:-1]]
    return (*earlier, Step(curve[-1].runs, float(error.overall[0]), float(error.overall[2])))
