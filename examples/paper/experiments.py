"""The experiments of the paper's section 4, on u(0.5)."""

from dataclasses import dataclass

import numpy as np
from joblib import Parallel, delayed
from scipy.stats import qmc

import bbuq
from bbuq.chaos.terms import from_indices, to_indices
from bbuq.chaos.total_order import total_order
from bbuq.inputs.joint import Joint
from bbuq.recovery.paper.method import recover_fixed
from bbuq_adapters import Elliptic

SEEDS = (1, 2)
SAMPLING_METHODS = ("Monte Carlo", "BPDN", "OMP", "auto")


@dataclass(frozen=True)
class Case:
    name: str
    bases: dict[int, tuple[int, int]]
    """By number of runs: the order, and the number of terms."""
    spectra: tuple[int, int]
    """The numbers of runs at which the coefficients are drawn."""
    reference_points: int = 2**16
    dim: int | None = None
    """Fewer inputs than the paper's, for a trial."""
    methods: tuple[str, ...] = SAMPLING_METHODS


PAPER = (
    Case(
        "I",
        dict.fromkeys((29, 120), (3, 680)) | dict.fromkeys((200, 280, 360, 421, 600), (4, 1000)),
        (120, 600),
    ),
    Case(
        "II",
        dict.fromkeys((81, 200), (2, 861)) | dict.fromkeys((400, 600, 800, 1000), (3, 1500)),
        (200, 1000),
    ),
)
QUICK = (Case("I", {7: (2, 10), 14: (3, 20)}, (7, 14), 2**10, dim=3, methods=SAMPLING_METHODS[:3]),)


@dataclass(frozen=True)
class Fit:
    indices: np.ndarray
    coefficients: np.ndarray
    errors: dict[str, float]
    """Relative errors of the `mean` and the `std`, and the `rms` error on fresh points over the std."""
    curve: np.ndarray | None = None
    delta: float | None = None


class Experiment:
    """One case: its reference, and `fits[method, seed, runs]`. Collocation's seed is None."""

    def __init__(self, case, jobs):
        self.case, self.solver = case, Elliptic(case.name, dim=case.dim)
        self.dim, self.sizes = self.solver.dim, sorted(case.bases)
        self.basis = Joint(self.solver.inputs()).basis
        order, terms = case.bases[self.sizes[-1]]
        self.indices = to_indices(total_order(self.basis.max_degrees, order, terms), self.dim)
        first, second = (self._reference(seed) for seed in (101, 102))
        self.coefficients, self.std = (first[0] + second[0]) / 2, (first[1] + second[1]) / 2
        self.mean = self.coefficients[0]
        self.accuracy = {
            "mean": abs(first[0][0] - second[0][0]) / self.mean,
            "std": abs(first[1] - second[1]) / self.std,
            "coefficients": np.abs(first[0] - second[0]).max(),
        }
        self._test_points = np.random.default_rng(103).uniform(-1, 1, (case.reference_points // 8, self.dim))
        self._test_values = self.solver.solve(self._test_points)
        self.fits, self.truncation = {}, {}
        for level in (1, 2):
            self._collocate(level)
        for fits, truncation in Parallel(jobs)(delayed(self._sample_set)(seed) for seed in SEEDS):
            self.fits |= fits
            self.truncation |= truncation

    def _sample_set(self, seed):
        study = bbuq.Study(self.solver, seed=seed)
        for n in self.sizes:
            print(f"Case {self.case.name}, sample set {seed}, {n} runs", flush=True)
            study.run(n, progress=False)
            self._fit_sample(seed, study.runs.x, study.runs.y["u"])
        return self.fits, self.truncation

    def _psi(self, x, indices):
        return self.basis.matrix(x, from_indices(indices))

    def _predict(self, x, indices, coefficients):
        blocks = np.array_split(x, max(1, len(x) // 512))
        return np.concatenate([self._psi(block, indices) @ coefficients for block in blocks])

    def _reference(self, seed):
        """Every coefficient by projection on scrambled Sobol points, with no sparsity assumed.

        Projecting what is left, again and again, makes the quadrature's error that of the small remainder.
        """
        x = 2 * qmc.Sobol(self.dim, rng=seed).random(self.case.reference_points) - 1
        blocks = list(
            zip(np.split(x, len(x) // 256), np.split(self.solver.solve(x), len(x) // 256), strict=True)
        )
        c = np.zeros(len(self.indices))
        c[0] = blocks[0][1].mean()
        for _ in range(6):
            step, remainder = np.zeros_like(c), 0.0
            for points, values in blocks:
                psi = self._psi(points, self.indices)
                residual = values - psi @ c
                step, remainder = step + residual @ psi, remainder + residual @ residual
            c += step / len(x)
        return c, np.sqrt(c[1:] @ c[1:] + remainder / len(x))

    def _score(self, indices, coefficients, std=None, **extra):
        std = np.linalg.norm(coefficients[1:]) if std is None else std
        misfit = self._predict(self._test_points, indices, coefficients) - self._test_values
        errors = {
            "mean": abs(coefficients[0] / self.mean - 1),
            "std": abs(std / self.std - 1),
            "rms": np.sqrt(np.mean(misfit**2)) / self.std,
        }
        return Fit(indices, coefficients, errors, **extra)

    def _collocate(self, level):
        """Coefficients by quadrature, up to the order whose products the grid integrates exactly."""
        x, weights = bbuq.sparse_grid(self.dim, level)
        u, indices = self.solver.solve(x), to_indices(total_order(self.basis.max_degrees, level), self.dim)
        std = np.sqrt(abs(weights @ (u - weights @ u) ** 2))
        self.fits["Collocation", None, len(x)] = self._score(
            indices, (weights * u) @ self._psi(x, indices), std
        )

    def _fit_sample(self, seed, x, u):
        n = len(u)
        order, terms = self.case.bases[n]
        psi = self._psi(x, self.indices[:terms])
        self.truncation[seed, n] = np.linalg.norm(psi @ self.coefficients[:terms] - u)
        sampled = np.r_[u.mean(), (u - u.mean()) @ psi[:, 1:] / n]
        self.fits["Monte Carlo", seed, n] = self._score(self.indices[:terms], sampled, u.std(ddof=1))
        for method in ("BPDN", "OMP"):
            found = recover_fixed(self.basis, x, u, method=method.lower(), order=order, terms=terms)
            extra = {"curve": found.fixed_basis.curve, "delta": found.fixed_basis.delta}
            indices = to_indices(found.surrogate.terms, self.dim)
            self.fits[method, seed, n] = self._score(indices, found.surrogate.coefficients[:, 0], **extra)
        if "auto" in self.case.methods:
            default = bbuq.fit(x, u, self.solver.inputs(), confidence=None)["y"].expansion
            self.fits["auto", seed, n] = self._score(default.indices, default.coefficients)

    def error(self, method, n, statistic):
        """The geometric mean over the sample sets."""
        found = [fit.errors[statistic] for (m, _, runs), fit in self.fits.items() if (m, runs) == (method, n)]
        return float(np.exp(np.mean(np.log(found))))

    @property
    def grid_sizes(self):
        return [n for method, _, n in self.fits if method == "Collocation"]

    def on_basis(self, fit):
        """A fit's coefficients at their places in the reference's basis."""
        by_term = dict(zip(map(bytes, fit.indices), fit.coefficients, strict=True))
        return np.array([by_term.get(bytes(term), 0.0) for term in self.indices])
