"""Dakota, OpenTURNS and scikit-learn's kriging, each as a function from runs to a predictor.

They need the extra `bench`. The two chaos peers get Legendre polynomials in a bounded input, and
Hermite polynomials in an unbounded one, or in its logarithm if it is lognormal.
"""

import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

Predictor = Callable[[np.ndarray], np.ndarray]
Method = Callable[[list[Any], np.ndarray, np.ndarray], Predictor]
"""From the inputs' distributions, the points and the outputs."""
COMPONENTS = 20

DAKOTA_DECK = """
environment output_precision 16
method polynomial_chaos askey expansion_order {order} collocation_points 0
  import_build_points_file 'runs.dat' freeform orthogonal_matching_pursuit cross_validation
  export_expansion_file 'expansion.dat'
variables {variables}
interface analysis_drivers 'false' fork
responses response_functions 1 no_gradients no_hessians
"""
DAKOTA_MAIN = """
import time, dakota.environment as dakota
start = time.process_time()
dakota.study(callbacks={}, input_string=open("deck.in").read()).execute()
print("cpu seconds", time.process_time() - start)
"""


def germ(distributions: list[Any], x: np.ndarray) -> tuple[np.ndarray, int]:
    """The standard variables, normal ones first as Dakota wants them, and how many are normal."""
    normal = np.array([not np.isfinite(distribution.support()).all() for distribution in distributions])
    columns = []
    for distribution, values, unbounded in zip(distributions, x.T, normal, strict=True):
        if distribution.dist.name == "lognorm":
            columns.append(special.ndtri(distribution.cdf(values)))
        elif unbounded:
            columns.append((values - distribution.mean()) / distribution.std())
        else:
            columns.append(np.interp(values, distribution.support(), [-1, 1]))
    z = np.column_stack(columns)
    return np.hstack([z[:, normal], z[:, ~normal]]), int(normal.sum())


def orders(dim: int, most_terms: int) -> list[int]:
    return [order for order in (2, 3, 4, 6, 9, 12) if comb(dim + order, order) <= most_terms] or [1]


def dakota(distributions: list[Any], x: np.ndarray, y: np.ndarray, order: int) -> tuple[Predictor, float]:
    """Cross-validated OMP, in a process of its own. Also gives the CPU seconds of the fit alone."""
    z, normals = germ(distributions, x)
    uniforms, variables = len(distributions) - normals, ""
    if normals:
        variables += f"normal_uncertain {normals} means {normals}*0 std_deviations {normals}*1 "
    if uniforms:
        variables += f"uniform_uncertain {uniforms} lower_bounds {uniforms}*-1 upper_bounds {uniforms}*1"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        np.savetxt(folder / "runs.dat", np.column_stack([z, (y - y.mean()) / y.std()]))
        (folder / "deck.in").write_text(DAKOTA_DECK.format(order=order, variables=variables))
        log = subprocess.run(
            [sys.executable, "-c", DAKOTA_MAIN],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        table = np.loadtxt(folder / "expansion.dat", ndmin=2)

    def predict(points: np.ndarray) -> np.ndarray:
        psi = np.ones((len(points), len(table)))
        for i, column in enumerate(germ(distributions, points)[0].T):
            degrees = table[:, 1 + i].astype(int)
            polynomial = special.eval_hermitenorm if i < normals else special.eval_legendre
            psi *= polynomial(np.arange(degrees.max() + 1), column[:, None])[:, degrees]
        return y.mean() + y.std() * (psi @ table[:, 0])

    return predict, float(re.findall(r"cpu seconds (\S+)", log)[-1])


def openturns(
    distributions: list[Any], x: np.ndarray, y: np.ndarray, order: int, q: float = 1.0
) -> Predictor:
    """Least-angle regression with the corrected leave-one-out error, on a hyperbolic basis."""
    import openturns as ot

    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    z, normals = germ(distributions, x)
    marginals = [ot.Normal() if i < normals else ot.Uniform(-1, 1) for i in range(len(distributions))]
    factories = [
        ot.HermiteFactory() if i < normals else ot.LegendreFactory() for i in range(len(distributions))
    ]
    ranking = (
        ot.LinearEnumerateFunction(len(distributions))
        if q == 1
        else ot.HyperbolicAnisotropicEnumerateFunction(len(distributions), q)
    )
    basis = ot.OrthogonalProductPolynomialFactory(factories, ranking)
    selection = ot.LeastSquaresMetaModelSelectionFactory(ot.LARS(), ot.CorrectedLeaveOneOut())
    algorithm = ot.FunctionalChaosAlgorithm(
        ot.Sample(z),
        ot.Sample(y[:, None]),
        ot.JointDistribution(marginals),
        ot.FixedStrategy(basis, ranking.getBasisSizeFromTotalDegree(order)),
        ot.LeastSquaresStrategy(selection),
    )
    algorithm.run()
    model = algorithm.getResult().getMetaModel()
    return lambda points: np.ravel(model(ot.Sample(germ(distributions, points)[0])))


def kriging(distributions: list[Any], x: np.ndarray, y: np.ndarray, smoothness: float) -> Predictor:
    """A Matern kernel with a length for each input, and a nugget, by maximum likelihood."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    centre, spread, dim = x.mean(axis=0), x.std(axis=0), len(distributions)
    shape = kernels.Matern(np.full(dim, 2 * np.sqrt(dim)), (0.05, 1e4), nu=smoothness)
    kernel = kernels.ConstantKernel(1, (1e-2, 1e6)) * shape + kernels.WhiteKernel(1e-3, (1e-10, 1))
    with warnings.catch_warnings(action="ignore"):
        model = GaussianProcessRegressor(kernel, normalize_y=True).fit((x - centre) / spread, y)
    return lambda points: model.predict((points - centre) / spread)


def on_logarithm(method: Method) -> Method:
    def fit(distributions: list[Any], x: np.ndarray, y: np.ndarray) -> Predictor:
        predict = method(distributions, x, np.log(y))
        return lambda points: np.exp(np.minimum(predict(points), 300))

    return fit


def on_components(method: Method) -> Method:
    """A fit of its own for each leading principal component of a vector output."""

    def fit(distributions: list[Any], x: np.ndarray, y: np.ndarray) -> Predictor:
        mean = y.mean(axis=0)
        directions = np.linalg.svd(y - mean, full_matrices=False)[2][:COMPONENTS]
        fits = [method(distributions, x, scores) for scores in directions @ (y - mean).T]
        return lambda points: mean + np.column_stack([predict(points) for predict in fits]) @ directions

    return fit
