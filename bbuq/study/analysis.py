"""Fitting a study's runs, and keeping the result so that unchanged runs are not fitted twice."""

import hashlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import fields, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from bbuq.caveats import Kind
from bbuq.errors import BbuqError, NoResultError, suggest
from bbuq.evidence import Evidence
from bbuq.findings.labels import LABEL_KEYWORDS, Labels
from bbuq.findings.study import Origin
from bbuq.fitting import Options, fit_evidence, fit_runs
from bbuq.goals.accuracy import AccuracyGoal, accuracy_refinement, subject_of
from bbuq.goals.events import EventGoal, event_refinement
from bbuq.inputs.joint import Joint
from bbuq.inputs.topping_up import spanning
from bbuq.modelling.derived import formulas
from bbuq.origins import CHOSEN, PointOrigin
from bbuq.result import Result, load
from bbuq.runs.adapter import Adapter, TakesExtremes
from bbuq.runs.store.logs import goal_logs
from bbuq.runs.store.records import load_runs, run_numbers
from bbuq.runs.store.status import commonest_failures
from bbuq.runs.store.store import Store, number
from bbuq.study.changes import mixing_warnings
from bbuq.study.coordinates import coordinates_of, declared_coordinates
from bbuq.study.excluding import of_earlier_constants
from bbuq.study.runner import check_shapes
from bbuq.study.tables import read_runs
from bbuq.study.workspace import Workspace
from bbuq.words import counted, listed

_EXCLUDED = "Excluded from the fit, but still on record: {runs}. `bbuq exclude --undo` takes a run back."
_EARLIER_CONSTANTS = "Left out of the fit: {runs} of another model, from before a constant was changed."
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


_INSTALLED_CODE = _installed_code()
"""Taken as the code is loaded, so that a process that outlives an upgrade does not pass for the new code."""


def options_of(
    given: Mapping[str, Any], usual: Labels, joint: Joint, outputs: Sequence[str] | None
) -> Options:
    """The `usual` labels are the study's own.

    `outputs` are the model's, where they are known before any run.
    """
    known = [option.name for option in fields(Options) if option.name != "labels"]
    for name in given.keys() - {*known, *LABEL_KEYWORDS}:
        raise BbuqError(f"Unknown option {name!r}. {suggest(name, [*known, *LABEL_KEYWORDS])}")
    labels = Labels.of(*map(given.get, LABEL_KEYWORDS)).over(usual)
    options = Options(**{name: given[name] for name in known if name in given}, labels=labels)
    options.check(joint)
    if outputs:
        formulas(options.derived or {}, joint, outputs)
        labels.check([*outputs, *(options.derived or ()), *joint.names])
    return options


def fit_table(
    joint: Joint, path: Path, outputs: Sequence[str] | None, adapter: Adapter | None, options: Options
) -> Result:
    table = read_runs(path, joint, outputs, units=options.labels.units, grids=declared_coordinates(adapter))
    options = _with_labels_of_tables(options, joint, table.y, table.units, table.axes)
    origin = Origin(
        coordinates=coordinates_of(table.y, adapter, table.coordinates),
        warnings=table.warnings,
        name=path.stem,
    )
    numbers = None if table.ids is None else table.ids.tolist()
    return fit_runs(joint, table.x, table.y, options, reasons=table.reasons, numbers=numbers, origin=origin)


def _with_labels_of_tables(
    options: Options,
    joint: Joint,
    outputs: Collection[str],
    units: Mapping[str, str],
    axes: Mapping[str, Sequence[str]],
) -> Options:
    """The units and the axes' names that tables gave serve where the study has none of its own."""
    names = {*outputs, *joint.names} - joint.units.keys()
    of_tables = Labels(
        units={name: unit for name, unit in units.items() if name in names},
        axes={name: dict.fromkeys(headings) for name, headings in axes.items() if name in outputs},
    )
    return replace(options, labels=options.labels.over(of_tables))


class Analysis:
    """The runs in one open store, as evidence and as a fit. `command` is the one that makes them."""

    def __init__(self, workspace: Workspace, store: Store, adapter: Adapter | None, command: str) -> None:
        self.workspace, self.store, self._adapter, self._command = workspace, store, adapter, command
        self._latest: dict[str, Result] = {}

    def evidence(self) -> Evidence:
        space, runs = self.workspace, load_runs(self.store, self.workspace.joint.dim, None)
        numbers = np.array(run_numbers(runs), dtype=int)
        aside = np.isin(numbers, self.store.state.excluded) | of_earlier_constants(space, runs.x, runs.ok)
        kept = np.flatnonzero(~aside) if aside.any() else slice(None)
        plain = ~aside & ~np.isin(runs.origins, CHOSEN)
        weights = dict(self.store.state.weights)
        sources = space.history.sources(numbers[plain]) if space.edits or space.history.edits else []
        drawn = spanning(sources, runs.x[plain]) if len(sources) > 1 else next(iter(sources), space.joint)
        drawn = drawn.coded_like(space.joint).labelled(space.joint.units, space.joint.descriptions)
        # Imported runs may have been made for the old inputs or for the new ones.
        if len(sources) == 1 and PointOrigin.IMPORTED in runs.origins and space.edits:
            drawn = spanning([drawn, space.joint], runs.x[plain])
        return Evidence(
            drawn,
            runs.x[kept],
            {name: y[kept] for name, y in runs.y.items()},
            [reason for reason, is_aside in zip(runs.reasons, aside, strict=True) if not is_aside],
            numbers[kept],
            runs.origins[kept],
            self.store.state.seeded,
            np.array([weights.get(index, 1.0) for index in runs.index[kept].tolist()]),
            dict(zip(numbers[aside].tolist(), runs.origins[aside].tolist(), strict=True)),
        )

    def report(self, options: Options) -> Result:
        """The fit, with the histories of the goals that it bears on."""
        result, logs = self.fit(options), goal_logs(self.store.state)
        aims = {
            name: event_refinement(name, log.history, log.target, log.ending)
            for name, log in logs.items()
            if log.kind == EventGoal.__name__ and log.history and not self.workspace.edits
        }
        refinement, log = None, logs.get(AccuracyGoal.name)
        if (
            log
            and log.target
            and log.subject == subject_of(result)
            and log.history[-1][0] == result.runs.total
        ):
            refinement = accuracy_refinement(result, log.history, log.target)
        return replace(result, aims=aims, refinement=refinement)

    def fit(self, options: Options) -> Result:
        """Unchanged runs are not fitted twice."""
        with self.store.transaction(write=False):
            check_shapes(self.store)
            if not (evidence := self.evidence()).ok.any():
                raise no_good_runs(self.store)
            origin, state = self._origin(evidence), self.store.state
            options = _with_labels_of_tables(
                options, evidence.joint, evidence.y, state.imported_units, state.imported_axes
            )
        if (key := _key(self.workspace, evidence, origin, options)) not in self._latest:
            saved = self.workspace.path and self.workspace.path / "fits" / f"{key}.npz"
            self._latest.clear()
            self._latest[key] = _kept(saved, partial(self._fit, evidence, origin, options))
        return self._latest[key]

    def _fit(self, evidence: Evidence, origin: Origin, options: Options) -> Result:
        result, joint = fit_evidence(evidence, options, origin), self.workspace.joint
        if evidence.set_aside:  # A failed run's row is its place among all the runs.
            rows = {number(entry.id): row for row, entry in enumerate(self.store.entries())}
            result = replace(
                result, failures=tuple(replace(run, row=rows[run.number]) for run in result.failures)
            )
        if not evidence.joint.differences(joint):
            return result
        sources = self.workspace.history.sources(evidence.numbers[~evidence.chosen])
        changes = dict.fromkeys(change for source in sources for change in source.differences(joint))
        return result.for_inputs(joint, Kind.EDITED_INPUTS(changes=listed([*changes], "; ")))

    def _origin(self, evidence: Evidence) -> Origin:
        space, store = self.workspace, self.store
        warnings = [*store.state.cautions, *mixing_warnings(store)]
        if excluded := [str(run) for run in store.state.excluded if run in evidence.set_aside]:
            warnings.append(_EXCLUDED.format(runs=f"{'runs' if excluded[1:] else 'run'} {listed(excluded)}"))
        if earlier := len(evidence.set_aside) - len(excluded):
            warnings.append(_EARLIER_CONSTANTS.format(runs=counted(earlier, "run")))
        if store.state.reading is None:
            schemas = store.schemas()
            given = {name for key in store.good_counts() for name, _ in schemas[key].shapes}
            lacking = sorted(given - evidence.y.keys())
            warnings += [f"Output {name!r} was left out, as not all runs have it." for name in lacking]
        designed = not evidence.count(PointOrigin.IMPORTED)
        return Origin(
            design=space.design if designed else None,
            seed=space.seed if designed else None,
            model=store.state.model,
            coordinates=coordinates_of(evidence.y, self._adapter, store.coordinates()),
            command=self._command and f"{self._command} -n {evidence.count(PointOrigin.DESIGN)}",
            warnings=tuple(warnings),
            extremes=dict(self._adapter.extremes()) if isinstance(self._adapter, TakesExtremes) else {},
            seeded=evidence.seeded,
            name=_name(space.path) if space.path else "",
            aimed=evidence.count(PointOrigin.AIMED),
            checking=evidence.count(PointOrigin.CHECKING),
        )


def no_good_runs(store: Store) -> NoResultError:
    if store.state.excluded:
        return NoResultError("Every good run is excluded. Take some back with `bbuq exclude --undo`.")
    if not (failed := store.tally().finished):
        return NoResultError("The study has no runs yet. Make some with `bbuq run`, or use `bbuq import`.")
    return NoResultError(
        f"All {failed} runs of the study failed:\n{commonest_failures(store)}\n"
        "Mend the model or its outputs, and try it with `bbuq check`. To run them again, add --retry-failed "
        "(in Python, retry_failed=True)."
    )


def _kept(path: Path | None, fit: Callable[[], Result]) -> Result:
    """The result that is saved at `path`, or else a new one, which is then saved there."""
    if path is None:
        return fit()
    with suppress(BbuqError):  # It is only a copy, and can be made again.
        return load(path)
    result = fit()
    with suppress(OSError, BbuqError):  # A store that is read-only still reports.
        path.parent.mkdir(exist_ok=True)
        result.save(path)
        for old in sorted(path.parent.glob("*.npz"), key=lambda file: -file.stat().st_mtime)[_KEPT_FITS:]:
            old.unlink()
    return result


def _key(workspace: Workspace, runs: Evidence, origin: Origin, options: Options) -> str:
    words = (
        _INSTALLED_CODE,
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
    for array in (runs.numbers, runs.origins, runs.x, *runs.y.values(), *origin.coordinates.values()):
        digest.update(repr(array.shape).encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()[:32]


def _name(store: Path) -> str:
    """`bbuq init` calls every study file study.toml, so the folder's name says more."""
    return store.absolute().parent.name if store.stem == "study" else store.stem
