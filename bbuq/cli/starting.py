"""The commands for a first look."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bbuq.cli import options as o
from bbuq.cli.presenting import Wanted, present
from bbuq.cli.shell import Reply
from bbuq.errors import BbuqError
from bbuq.files import replacing
from bbuq.runs.progress import say
from bbuq.system import quote

_STUDY_FILE = """\
# A cantilever under an uncertain load. Try:  bbuq check study.toml,  then  bbuq run study.toml -n 60
seed = 1

[inputs]
load = { dist = "uniform", low = 800, high = 1200 }        # N
length = { dist = "normal", mean = 2.0, std = 0.02 }       # m
modulus = { dist = "lognormal", mean = 210e9, std = 10e9 } # Pa

[model]
adapter = "function"
function = "model.py:beam"

# To wrap a program, write {{ load }} and so on into a copy of its input file, and use this instead:
#
# [model]
# adapter = "executable"
# command = ["./solver", "beam.inp"]
# templates = { "beam.inp" = "beam.inp.in" }
# timeout = 600
#
# [outputs]
# tip = { regex = 'tip deflection\\s*=\\s*(\\S+)' }
"""

_MODEL_FILE = '''\
"""The model of study.toml. Its parameters carry the names of the inputs."""

SECOND_MOMENT = 8e-6  # m^4


def beam(load, length, modulus):
    return {"tip": load * length**3 / (3 * modulus * SECOND_MOMENT)}
'''


@o.with_fit_options
def demo(
    n: Annotated[int, Option("-n", "--runs", help="The number of solver runs.")] = 120,
    *,
    fit: o.FitOptions,
    page: o.Page = None,
    seed: o.Seed = None,
    json: o.Json = False,
) -> Reply:
    """Study a 1-D diffusion problem with 14 inputs."""
    from bbuq.runs.registry import adapter_class
    from bbuq.study.study import Study, campaign_of

    o.check_target(page, suffix=".html")
    say("Case I of Doostan and Owhadi: u(0.5) of a 1-D diffusion problem whose coefficient has 14 modes.")
    study = Study(adapter_class("elliptic")(case="I"), seed=seed)
    campaign_of(study).options(fit)  # Bad options are refused before the runs, not after them.
    study.run(n)
    return present(study.fit(**fit), json, Wanted(page))


def init(
    folder: Annotated[Path, Argument(metavar="[DIR]", help="Where to write it.")] = Path(),
    json: o.Json = False,
) -> Reply:
    """Write a small study that runs as it is."""
    files = {folder / "study.toml": _STUDY_FILE, folder / "model.py": _MODEL_FILE}
    for path in files:
        if path.exists() or path.is_symlink():
            raise BbuqError(f"{path} exists already, and was kept. Name a new folder: bbuq init my-study")
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:  # Both files appear, or neither.
        for path, text in files.items():
            stream = stack.enter_context(replacing(path))
            stream.write(text.encode())
            stream.flush()
    if json:
        return Reply({"files": [str(path) for path in files]})
    study = quote(str(folder / "study.toml"))
    written = " and ".join(map(str, files))
    return Reply(f"Wrote {written}. Next:\n  bbuq check {study}\n  bbuq run {study} -n 60")
