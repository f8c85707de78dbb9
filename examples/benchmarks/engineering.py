"""Problems as engineers have them: simulators and real solvers, with inputs in their own distributions.

`TUNING` helped to set the constants of the default fit. `HELD_OUT` had no part in that.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import simulators as models
from problems import SOLVERS, Problem, box, cube, example, lognormal
from scipy import stats

from bbuq_adapters import Elliptic


def around(*means: float, by: float) -> list[Any]:
    """Lognormal inputs with one coefficient of variation."""
    return [lognormal(mean, by) for mean in means]


def peak(problem: Problem, *sizes: int) -> Problem:
    """The largest entry, for a solver that gives nothing else."""
    return Problem(problem.distributions, lambda x: problem.model(x).max(axis=1), sizes or problem.sizes)


SWING = Problem(
    [*box((2.6, 3.4)), lognormal(0.15, 0.25), stats.norm(0.8, 0.1), *box((1.5, 1.9)), stats.norm(0, 0.03)],
    models.swing,
    (100,),
)
PREDATORS = Problem([*around(1, 0.5, 0.8, 0.4, by=0.08), *around(4, 1.2, by=0.1)], models.predators, (80,))
DRUG = Problem([*box((0.3, 2)), *around(1.1, 12, 1.6, 3, 0.3, 0.2, by=0.3)], models.drug_level, (80,))
PIPES = Problem([stats.gamma(16, scale=0.025)] * 15 + around(1, 1, by=0.12), models.pipe_heads, (60,))
RUNAWAY = Problem(
    [lognormal(0.12, 0.2), stats.norm(12, 0.6), *box((0.8, 1.1)), lognormal(0.7, 0.15), stats.norm(1, 0.01)],
    models.runaway,
    (100,),
)
ABSORBER = Problem(
    [
        *box((0.04, 0.06)),
        stats.norm(0.95, 0.04),
        lognormal(0.07, 0.3),
        stats.norm(1, 0.07),
        *box((0.005, 0.02)),
    ],
    models.absorber,
    (100,),
)
BRIDGE = Problem(
    [stats.gumbel_r(1, 0.2)] * 6 + [stats.norm(1, 0.05)] * 3 + around(1, 1, 1, 1, by=0.3),
    models.bridge_stress,
    (80,),
)
STORMS = Problem(
    [
        *around(100, 70, by=0.25),
        *box((18, 30), (2.5, 4)),
        lognormal(2, 0.2),
        *box((2, 8)),
        stats.gamma(4, scale=0.3),
    ],
    models.hydrograph,
    (100,),
)

TUNING = {
    "seepage": Problem([*box((1e-6, 1e-3), (0.2, 20), (2, 30), (0.1, 1), (0.05, 5))], models.seepage, (60,)),
    "fatigue_life": Problem(
        [
            *box((1e-4, 3e-3)),
            stats.weibull_min(8, scale=120),
            lognormal(1e-11, 0.3),
            stats.norm(3, 0.08),
            stats.norm(60, 6),
        ],
        models.fatigue_life,
        (60,),
    ),
    "swing_peak": peak(SWING),
    "predators_peak": peak(replace(PREDATORS, distributions=around(1, 0.5, 0.8, 0.4, 3, 1.5, by=0.2))),
    "drug_peak": peak(DRUG, 50),
    "least_head": Problem(PIPES.distributions, lambda x: models.pipe_heads(x).min(axis=1), (60,)),
    "buckling": Problem(around(*[1] * 16, by=0.12), models.buckling, (100,)),
    "runaway_peak": peak(RUNAWAY),
    "reaction_yield": Problem([stats.lognorm(0.4)] * 20, models.reaction_yield, (100,)),
    "settlement": Problem(
        [
            stats.gumbel_r(70, 15),
            *box((1.2, 3)),
            *around(0.3, 0.04, by=0.25),
            stats.norm(1, 0.1),
            *box((6, 12)),
            stats.norm(8, 0.6),
        ],
        models.settlement,
        (70,),
    ),
    "absorber_peak": peak(ABSORBER),
    "calibration_misfit": Problem(DRUG.distributions, models.calibration_misfit, (120,)),
    "backup_energy": Problem(
        [*box((2, 8), (2, 14)), lognormal(0.6, 0.25), stats.beta(18, 2), *box((0.5, 2), (0.8, 3))],
        models.backup_energy,
        (80,),
    ),
    "bridge_peak": peak(BRIDGE, 100),
    "swing": SWING,
    "predators": PREDATORS,
    "drug_level": DRUG,
    "pipe_heads": PIPES,
    "runaway": RUNAWAY,
    "absorber": ABSORBER,
    "chromatogram": Problem(
        [stats.norm(1, 0.05), lognormal(900, 0.2), *around(2, 4.5, 8, by=0.06), *around(1, 2, 1.5, by=0.15)],
        models.chromatogram,
        (80,),
    ),
    "breakthrough": Problem(
        [
            lognormal(0.6, 0.25),
            stats.loguniform(0.1, 1),
            *box((1.2, 2.2)),
            stats.norm(10, 1),
            *box((0, 0.004)),
        ],
        models.breakthrough,
        (60,),
    ),
    "shaft_response": Problem(
        [stats.norm(1, 0.04)] * 5 + around(*[1] * 5, by=0.07) + box((0.02, 0.05)),
        models.shaft_response,
        (120,),
    ),
    "hardening_spring": Problem(
        [stats.norm(6.3, 0.4), *box((0.015, 0.04), (0.2, 0.8)), stats.norm(1, 0.1)],
        models.hardening_spring,
        (60,),
    ),
    "traffic_jam": Problem(
        box((0.1, 0.3), (0.75, 0.95), (0.3, 0.45), (0.6, 0.7), (0.7, 1.2)), models.traffic_jam, (80,)
    ),
    "hydrograph": STORMS,
    "relaxation": Problem(box((0.5, 1.5), (0.9, 1.15), (0.3, 1)), models.relaxation, (50,)),
    "engine_figures": Problem(
        [
            *box((10, 25)),
            stats.norm(1500, 50),
            stats.norm(288, 12),
            *[stats.beta(60, 9)] * 2,
            lognormal(50, 0.05),
            *box((0.02, 0.08)),
        ],
        models.engine_figures,
        (50,),
    ),
    "profile": Problem(cube(14, -1, 1), Elliptic(case="I", points=np.linspace(0, 1, 65)).solve, (120,)),
    "bridge_stress": replace(BRIDGE, extreme="max"),
    "lowest_head": replace(PIPES, extreme="min"),
    "flood_peak": replace(STORMS, extreme="max"),
    "hottest_chip": Problem(
        [*around(*[2] * 12, by=0.25), lognormal(0.15, 0.15), *box((0.008, 0.016)), stats.norm(300, 5)],
        models.chip_temperatures,
        (80,),
        extreme="max",
    ),
}

FERMENTER = Problem(
    [
        lognormal(0.35, 0.15),
        *box((0.5, 2)),
        stats.beta(20, 20),
        stats.norm(20, 2),
        stats.loguniform(0.02, 0.2),
        *box((0.02, 0.08)),
    ],
    models.fermenter,
    (80,),
)
SUSPENSION = Problem(
    [
        *box((280, 420)),
        stats.norm(40, 2),
        *around(2.2e4, 1400, 2e5, by=0.12),
        *box((5, 10)),
        stats.norm(0.07, 0.01),
    ],
    models.suspension,
    (100,),
)
SPILL = Problem(
    [
        lognormal(100, 0.3),
        lognormal(2.2, 0.2),
        stats.loguniform(0.03, 0.3),
        stats.norm(20, 2),
        *box((0, 0.1), (0.05, 0.4)),
    ],
    models.river_spill,
    (80,),
)
CIRCUIT = Problem(
    [*box((10, 40)), lognormal(1e-3, 0.1), lognormal(1e-6, 0.15)], example("ngspice_waveform", "wave"), (50,)
)

HELD_OUT = {
    "ngspice_ladder": replace(SOLVERS["ngspice_ladder"], sizes=(60,)),
    "calculix_beam": SOLVERS["calculix_beam"],
    "harvest": peak(FERMENTER, 60),
    "shell_range": Problem(
        [
            stats.norm(60, 5),
            *box((0.3, 1.1)),
            lognormal(0.006, 0.25),
            stats.norm(0, 5),
            *box((0, 10), (0, 0.003)),
        ],
        models.shell_range,
        (60,),
    ),
    "jolt": peak(SUSPENSION),
    "spill_peak": peak(SPILL, 50),
    "ngspice_waveform": CIRCUIT,
    "fermenter": FERMENTER,
    "suspension": SUSPENSION,
    "river_spill": SPILL,
    "reservoir": Problem(
        [
            *box((150, 220)),
            lognormal(150, 0.25),
            stats.norm(130, 15),
            *box((15, 35), (0.7, 1.1)),
            stats.beta(8, 8),
        ],
        models.reservoir,
        (80,),
    ),
    "coating": Problem(
        [stats.norm(index, 0.03) for index in (2.3, 1.45, 2.1)] + around(420, 300, 510, by=0.03),
        models.coating,
        (100,),
    ),
    "worst_pile": Problem(
        [*[stats.gumbel_r(1, 0.15)] * 8, lognormal(2, 0.2), lognormal(1, 0.3), *box((-0.3, 0.3), (4, 8))],
        models.pile_loads,
        (80,),
        extreme="max",
    ),
}
