"""Repeat section 4 of Doostan and Owhadi's paper: its figures, and a verdict on each claim.

python examples/paper/reproduce.py [--out paper-results] [--jobs 2] [--quick | --docs]
"""

import argparse
import re
from pathlib import Path

import claims
import figures
from experiments import PAPER, QUICK, Experiment

DOCS = Path(__file__).resolve().parents[2] / "docs"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("paper-results"), help="the folder for the figures")
    parser.add_argument("--jobs", type=int, default=2, help="sample sets fitted at a time")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument(
        "--quick", action="store_true", help="a few seconds' trial on Case I cut to 3 inputs, without auto"
    )
    mode.add_argument("--docs", action="store_true", help="renew the figures and tables of docs/paper.md")
    options = parser.parse_args()
    out = DOCS / "images" if options.docs else options.out
    out.mkdir(parents=True, exist_ok=True)

    experiments = [Experiment(case, options.jobs) for case in (QUICK if options.quick else PAPER)]
    for experiment in experiments:
        figures.spectra(experiment, out / f"paper-spectra-{experiment.dim}.png")
        figures.convergence(experiment, out / f"paper-errors-{experiment.dim}.png")
    figures.exponent(out / "paper-cpd.png")
    tables = {
        make.__name__: make(experiments) for make in (claims.verdicts, claims.errors, claims.references)
    }
    print("", *tables.values(), f"The figures are in {out}.", sep="\n\n")
    if options.docs:
        page = DOCS / "paper.md"
        marked = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)
        text = marked.sub(lambda m: f"<!-- {m[1]} -->\n{tables[m[1]]}\n<!-- end -->", page.read_text("utf-8"))
        page.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
