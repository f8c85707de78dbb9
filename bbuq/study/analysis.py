"""Fitting a study's runs, and keeping the result so that unchanged runs are not fitted twice."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.arrays import Bools
from bbuq.caveats import Kind
from bbuq.errors import BbuqError, NoResultError, suggest
from bbuq.findings.labels import KEYWORDS, Labels
from bbuq.findings.study import Origin
from bbuq.fitting import Options, fit_runs
from bbuq.fitting.derived import formulas
from bbuq.inputs.joint import Joint
from bbuq.inputs.topping_up import spanning
from bbuq.origins import PointOrigin
from bbuq.result import Result, load
from bbuq.runs.adapter import Adapter, TakesExtremes
from bbuq.runs.store.records import Runs, load_runs, run_numbers
from bbuq.runs.store.status import commonest_failures
from bbuq.runs.store.store import Store
from bbuq.study.changes import mixing_warnings
from bbuq.study.coordinates import coordinates_of
from bbuq.study.runner import check_shapes
from bbuq.study.tables import read_runs
from bbuq.study.workspace import Workspace
from bbuq.words import listed

_KEPT_FITS = 4
"""Enough to compare a few methods without fitting again, and few enough to keep the store small."""
_FITTING_PACKAGES = ("bbuq", "numpy", "scipy", "spgl1")
"""Those whose code decides what a fit gives."""


def _installed_code() -> str:
    """A digest that changes with any module of those packages, which their version numbers need not."""
    digest = hashlib.sha256()
    for spec in filter(None, map(find_spec, _FITTING_PACKAGES)):
        for file in sorted(Path(str(spec.origin)).parent.rglob("*")):
            if file.suffix in (".py", ".so", ".pyd") and file.is_file():
                stat = file.stat()
                digest.update(ascii((file, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns)).encode())
    return digest.hexdigest()


_CODE = _installed_code()
"""Taken as the code is loaded, so that a process that outlives an upgrade does not pass for the new code."""


def options_of(
    given: Mapping[str, Any], usual: Labels, joint: Joint, outputs: Sequence[str] | None
) -> Options:
    """The `usual` labels are the study's own.

    `outputs` are the model's, where they are known before any run.
    """
    known = [option.name for option in fields(Options) if option.name != "labels"]
    for name in given.keys() - {*known, *KEYWORDS}:
        raise BbuqError(f"Unknown option {name!r}. {suggest(name, [*known, *KEYWORDS])}")
    labels = Labels.of(*map(given.get, KEYWORDS)).over(usual)
    options = Options(**{name: given[name] for name in known if name in given}, labels=labels)
    options.check(joint)
    if outputs:
        formulas(options.derived or {}, joint, outputs)
        labels.check([*outputs, *(options.derived or ()), *joint.names])
    return options


def fit_table(
    joint: Joint, path: Path, outputs: Sequence[str] | None, adapter: Adapter | None, options: Options
) -> Result:
    table = read_runs(path, joint, outputs)
    origin = Origin(
        coordinates=coordinates_of(table.y, adapter, table.coordinates),
        warnings=table.warnings,
        name=path.stem,
    )
    numbers = None if table.ids is None else table.ids.tolist()
    return fit_runs(joint, table.x, table.y, options, reasons=table.reasons, numbers=numbers, origin=origin)


def _gather(
    workspace: Workspace, store: Store, adapter: Adapter | None, command: str
) -> tuple[Runs, Bools, Origin]:
    """All that a fit needs of the store: the runs, which of them were aimed, and their origin."""
    with store.transaction(write=False):
        check_shapes(store)
        runs = load_runs(store, workspace.joint.dim, None)
        if not runs.ok.any():
            raise no_good_runs(store)
        warnings = [*store.state.cautions, *mixing_warnings(store)]
        schemas, model = store.schemas(), store.state.model
        seeded, recorded = store.state.seeded, store.coordinates()
        if store.state.reading is None:
            given = {name for key in store.good_counts() for name, _ in schemas[key].shapes}
            lacking = sorted(given - runs.y.keys())
            warnings += [f"Output {name!r} was left out, as not all runs have it." for name in lacking]
    designed, aimed = PointOrigin.IMPORTED not in runs.origins, runs.origins == PointOrigin.AIMED
    return (
        runs,
        aimed,
        Origin(
            design=workspace.design if designed else None,
            seed=workspace.seed if designed else None,
            model=model,
            coordinates=coordinates_of(runs.y, adapter, recorded),
            command=command and f"{command} -n {np.count_nonzero(runs.origins == PointOrigin.DESIGN)}",
            warnings=tuple(warnings),
            extremes=dict(adapter.extremes()) if isinstance(adapter, TakesExtremes) else {},
            seeded=seeded,
            name=_name(workspace.path) if workspace.path else "",
            aimed=int(aimed.sum()),
        ),
    )


def no_good_runs(store: Store) -> NoResultError:
    if not (failed := store.tally().finished):
        return NoResultError("The study has no runs yet. Make some with `bbuq run`, or use `bbuq import`.")
    return NoResultError(
        f"All {failed} runs of the study failed:\n{commonest_failures(store)}\n"
        "Mend the model or its outputs, and try it with `bbuq check`. To run them again, add --retry-failed "
        "(in Python, retry_failed=True)."
    )


def fit(space: Workspace, store: Store, adapter: Adapter | None, command: str, options: Options) -> Result:
    runs, aimed, origin = _gather(space, store, adapter, command)
    saved = space.path and space.path / "fits" / f"{_key(space, runs, origin, options)}.npz"
    if saved and saved.exists():
        with suppress(BbuqError):  # It is only a copy, and can be made again.
            return load(saved)
    drawn, sources = drawn_from(space, runs)
    result = fit_runs(
        drawn,
        runs.x,
        runs.y,
        options,
        reasons=runs.reasons,
        numbers=run_numbers(runs),
        origin=origin,
        designed=runs.origins == PointOrigin.DESIGN,
        aimed=aimed,
    )
    if drawn.differences(space.joint):
        changes = dict.fromkeys(change for source in sources for change in source.differences(space.joint))
        said = Kind.EDITED_INPUTS(changes=listed([*changes], "; "))
        result = result.for_inputs(space.joint, said, [source.coded_like(space.joint) for source in sources])
    if saved:
        with suppress(OSError, BbuqError):  # A store that is read-only still reports.
            _keep(result, saved)
    return result


def drawn_from(space: Workspace, runs: Runs) -> tuple[Joint, list[Joint]]:
    """Inputs that some plain runs are a sample of, and those that the study had when it drew them."""
    plain = runs.origins != PointOrigin.AIMED
    index, x = runs.index[plain], runs.x[plain]
    sources = space.history.sources(index) if space.edits or space.history.edits else [space.joint]
    drawn = (sources[0] if len(sources) == 1 else spanning(sources, x)).coded_like(space.joint)
    drawn = drawn.labelled(space.joint.units, space.joint.descriptions)
    if (
        len(sources) == 1 and PointOrigin.IMPORTED in runs.origins and space.edits
    ):  # Imported runs may be for either.
        drawn = spanning([drawn, space.joint], x)
    return drawn, sources


def _keep(result: Result, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    result.save(path)
    for old in sorted(path.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime)[_KEPT_FITS:]:
        old.unlink()


def _key(workspace: Workspace, runs: Runs, origin: Origin, options: Options) -> str:
    words = (
        _CODE,
        workspace.joint.to_spec()[0],
        workspace.history.edits,
        workspace.edits,
        options.keywords(),
        options.labels,
        runs.reasons,
        list(runs.y),
    )
    provenance = (origin.design, origin.seed, origin.model, origin.command, origin.warnings, origin.extremes)
    digest = hashlib.sha256(
        ascii(
            (words, provenance, origin.seeded, origin.aimed, origin.name, list(origin.coordinates))
        ).encode()
    )
    for array in (runs.index, runs.x, *runs.y.values(), *origin.coordinates.values()):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]


def _name(store: Path) -> str:
    """`bbuq init` calls every study file study.toml, so the folder's name says more."""
    return store.absolute().parent.name if store.stem == "study" else store.stem
