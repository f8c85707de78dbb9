"""The paper's figures."""

from io import BytesIO

import numpy as np
from experiments import SEEDS
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from PIL import Image

from bbuq.estimates.theory import c_pd

STYLES = {
    "Monte Carlo": {"color": "#777777", "marker": "s"},
    "Collocation": {"color": "#000000", "marker": "D"},
    "BPDN": {"color": "#d55e00", "marker": "o"},
    "OMP": {"color": "#009e73", "marker": "v"},
    "auto": {"color": "#0072b2", "marker": "*"},
}
STATISTICS = {
    "mean": "Relative error of the mean",
    "std": "Relative error of the std",
    "rms": "Rms error / std",
}


def save(figure, path):
    """With a palette, which makes the file a third of the size."""
    figure.savefig(drawn := BytesIO(), dpi=90)
    Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


def spectra(experiment, path):
    figure = Figure(figsize=(9.5, 5.6), layout="constrained")
    panels = iter(figure.subplots(2, 2, sharey=True).flat)
    for n in experiment.case.spectra:
        terms = experiment.case.bases[n][1]
        for method in ("BPDN", "OMP"):
            axes, fit = next(panels), experiment.fits[method, SEEDS[0], n]
            found = np.abs(experiment.on_basis(fit))
            axes.semilogy(
                np.abs(experiment.coefficients[:terms]), "s", ms=3, color="#bbbbbb", label="reference"
            )
            axes.semilogy(np.flatnonzero(found), found[found > 0], ".", ms=4, color=STYLES[method]["color"])
            axes.set(title=f"{method}, N = {n}: {len(fit.indices)} of {terms} terms", ylim=(1e-7, 3))
    figure.axes[0].legend()
    figure.supxlabel("Index of the term")
    figure.supylabel(f"Case {experiment.case.name}: size of the coefficient")
    save(figure, path)


def convergence(experiment, path):
    figure = Figure(figsize=(9.5, 6.8), layout="constrained")
    *panels, last = figure.subplots(2, 2).flat
    for axes, (statistic, title) in zip(panels, STATISTICS.items(), strict=True):
        lines = [(method, seed, experiment.sizes) for method in experiment.case.methods for seed in SEEDS]
        for method, seed, sizes in [*lines, ("Collocation", None, experiment.grid_sizes)]:
            errors = [experiment.fits[method, seed, n].errors[statistic] for n in sizes]
            look = {"ls": "--", "mfc": "white"} if seed == SEEDS[1] else {"label": method}
            axes.loglog(sizes, errors, lw=1, ms=5, **STYLES[method], **look)
        axes.set(title=title, xlabel="Runs, N")
        axes.xaxis.set(major_locator=LogLocator(subs=(1, 3)), major_formatter="{x:g}", minor_formatter="")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    n = experiment.sizes[-1]
    for method in ("BPDN", "OMP"):
        tolerances, errors = experiment.fits[method, SEEDS[0], n].curve.T
        shown = errors < 5 * errors.min()
        last.semilogx(tolerances[shown], errors[shown], color=STYLES[method]["color"])
        last.plot(tolerances[errors.argmin()], errors.min(), **STYLES[method])
    last.axvline(
        experiment.truncation[SEEDS[0], n] * 0.75**0.5, color="k", ls=":", label="true truncation error"
    )
    last.set(title=f"Cross-validation at N = {n}", xlabel=r"$\delta_r$", ylabel=r"$\delta_v$")
    last.legend(loc="upper center")
    save(figure, path)


def exponent(path):
    figure = Figure(figsize=(5.5, 3.2), layout="constrained")
    axes, dims = figure.subplots(), range(4, 101)
    for order in (1, 2, 3, 4):
        axes.plot(dims, [c_pd(order, dim) for dim in dims], label=f"p = {order}")
    axes.axhline(0.25, color="k", ls=":")
    axes.set(xlabel="Inputs, d", ylabel="$c_{p,d}$")
    axes.legend()
    save(figure, path)
