"""What a fit says of one output."""

from dataclasses import dataclass, field

from bbuq.arrays import Floats
from bbuq.caveats import Caveat
from bbuq.estimates.convergence import Step
from bbuq.estimates.estimate import Estimate, Figures
from bbuq.estimates.theory import Theory
from bbuq.estimates.verdict import Verdict
from bbuq.findings.labels import Label
from bbuq.inputs.joint import Joint
from bbuq.recovery.outcome import FixedBasis
from bbuq.surrogates.components import Components
from bbuq.surrogates.fitted_model import FittedModel
from bbuq.surrogates.heldout import HeldOut


@dataclass(frozen=True)
class Overall:
    """One figure for a whole output, in the rms norm over its entries. A scalar's are its own."""

    std: Estimate
    error: Estimate
    sobol_first: dict[str, Estimate]
    sobol_total: dict[str, Estimate]
    sobol_first_by_mode: dict[str, Estimate]
    sobol_total_by_mode: dict[str, Estimate]
    noise: Estimate


@dataclass(frozen=True, eq=False, repr=False)
class OutputFindings:
    """Statistics with their intervals, and the surrogate. For a vector output they are given by entry."""

    name: str
    shape: tuple[int, ...]
    mean: Estimate
    std: Estimate
    error: Estimate
    """The surrogate's rms error over the output's standard deviation. Undefined for a constant."""
    noise: Estimate
    """The share of the variance that is the solver's own randomness. It needs seeds or replicates."""
    sobol_first: dict[str, Estimate]
    """By input. A random field counts as one."""
    sobol_total: dict[str, Estimate]
    sobol_first_by_mode: dict[str, Estimate]
    """For each mode of each random field, under names such as `k[1]`."""
    sobol_total_by_mode: dict[str, Estimate]
    overall: Overall
    surrogate: Components
    method: str
    """The method, and what it chose."""
    theory: Theory
    judgement: Verdict
    caveats: tuple[Caveat, ...]
    coordinate: Floats | None
    """Where each entry of a vector output lies, if the model says."""
    confidence: float | None
    learning_curve: tuple[Step, ...]
    """The error of fits to parts of the runs, and last to all of them."""
    fixed_basis: FixedBasis | None
    held_out: HeldOut
    """The held-out runs that are a sample of the inputs."""
    joint: Joint
    ranking: dict[str, Figures] | None = None
    """The Shapley effects, where they were needed at once: for dependent inputs."""
    stand_ins: HeldOut | None = None
    """Under other inputs than the runs were made for, what held-out runs of those would show."""
    kept_in: HeldOut | None = None
    """The good runs that were never held out, as the fit on all the runs sees them."""
    drawn: Joint | None = None
    """If not `joint`, the inputs that the surrogate was fitted for."""
    label: Label = field(default_factory=Label)
    model: FittedModel | None = None
    """The surrogate with its standard errors. Results of the first two formats have none."""
    is_default: bool = False
    """Whether that is the default method's, with no limit on its basis. Only such a fit can follow a tail."""
    checked: HeldOut | None = None
    """The runs of `held_out` and the checking runs, with their weights, if there are any of those."""

    @property
    def verdict(self) -> str:
        """How far the fit can be trusted, in words."""
        return str(self.judgement)

    @property
    def warnings(self) -> list[str]:
        return [caveat.text for caveat in self.caveats]

    @property
    def noisy(self) -> bool:
        return bool(self.overall.noise.value > 0)

    @property
    def vouching(self) -> HeldOut:
        """The held-out runs on which the statistics' intervals rest."""
        return self.stand_ins or self.held_out
