"""Study files, and the other ways to name a study."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from bbuq.config.references import Reference
from bbuq.system import quote

if TYPE_CHECKING:
    from bbuq.study import Study

__all__ = ["open_study"]


def open_study(study: str | PathLike[str], *, path: str | PathLike[str] | None = None) -> "Study":
    """Open the study that a study file, a function's name or a store's folder stands for.

    A study file runs commands, so trust it as you would a script.

    Parameters
    ----------
    study : path or str
        A TOML file, `"file.py:function"`, or a store's folder.
    path : path, optional
        Where the study is stored, if not beside the file.

    Returns
    -------
    Study
        With the file's `jobs`, `[fit]` and `[cluster]` as its defaults.

    Examples
    --------
    >>> import bbuq
    >>> with open("rod.toml", "w") as file:
    ...     print('model = { adapter = "elliptic", dim = 2 }', file=file)
    >>> study = bbuq.open_study("rod.toml")
    >>> study.run(3, progress=False)
    >>> study.path.name, len(study.runs)
    ('rod.bbuq', 3)
    """
    return open_with(Reference.of(study, path), {})


def open_with(reference: Reference, overrides: Mapping[str, Any]) -> "Study":
    """`overrides` are the command line's `seed`, `design`, `scheduler`, `local` and `stored`, where given."""
    from bbuq.config.study_file import StudyFile, read_study_file
    from bbuq.inputs.settings import parse_inputs
    from bbuq.runs.registry import build_adapter
    from bbuq.study.campaign import Defaults
    from bbuq.study.study import Study, campaign_of

    base = reference.file.absolute().parent
    if reference.function:
        function = f"{reference.file.name}:{reference.function}"
        settings = StudyFile(model={"adapter": "function", "function": function})
    else:
        settings = StudyFile() if reference.file.is_dir() else read_study_file(reference.file)
    inputs = None if settings.inputs is None else parse_inputs(settings.inputs, base, settings.correlation)
    adapter = None if settings.model is None else build_adapter(settings.model, base, settings.readings())
    study = Study(
        adapter,
        inputs,
        path=reference.store if overrides.get("stored", True) or reference.file.is_dir() else None,
        seed=overrides.get("seed", settings.seed),
        design=overrides.get("design", settings.design),
        keep=settings.keep,
    )
    campaign_of(study).defaults = Defaults(
        jobs=settings.jobs,
        client=None if overrides.get("local") else settings.client(base, overrides.get("scheduler")),
        fit=settings.fit_options(),
        labels=settings.labels(),
        outputs=settings.output_columns(),
        command=f"bbuq run {quote(reference.name)}" if adapter else "",
        strays=reference.strays,
    )
    return study
