"""MATLAB's files of version 4, in which Modelica tools write their results, and of versions 5 to 7."""

import re
import struct
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bbuq_adapters.executable.outputs.datasets.arrays import Arrays, declared, flattened, squeezed

_VERSION_4_HEADER = 20
"""Each matrix starts with five integers: type, rows, columns, whether it is complex, its name's length."""


def is_version_4(start: bytes) -> bool:
    """This version has no signature, so the header of the first matrix must make sense."""
    for order, machine in ("<0", ">1") if len(start) > _VERSION_4_HEADER else ():
        kind, _, _, is_complex, length = struct.unpack_from(f"{order}5I", start)
        name = start[_VERSION_4_HEADER:][:length]
        if re.fullmatch(f"{machine}0[0-5][0-2]", f"{kind:04}") and is_complex in (0, 1):
            return bool(re.fullmatch(rb"[ -~]+\0+", name))
    return False


def version_4_arrays(path: Path, stack: ExitStack) -> Arrays:
    matrices = _load(path, chars_as_strings=False)
    for name, matrix in matrices.items():
        yield from flattened(name, matrix.squeeze() if isinstance(matrix, np.ndarray) else matrix)
    if {"Aclass", "name", "dataInfo"} <= matrices.keys():
        yield from _modelica_variables(matrices)


def version_5_arrays(path: Path, stack: ExitStack) -> Arrays:
    return flattened("", _load(path, simplify_cells=True))


def _load(path: Path, **options: bool) -> dict[str, Any]:
    from scipy.io import loadmat

    with path.open("rb") as stream:
        variables = loadmat(stream, **options)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _modelica_variables(matrices: Mapping[str, Any]) -> Arrays:
    """`dataInfo` gives each name a matrix and a column from 1, which is negative for a negated alias.

    `data_1` holds the constants, and `data_2` what varies. Time is said to be in matrix 0.
    """
    if "binTrans" in map(_text, matrices["Aclass"]):
        matrices = {name: matrix.T for name, matrix in matrices.items()}
    for letters, (number, column, *_) in zip(matrices["name"], matrices["dataInfo"].astype(int), strict=True):
        values = matrices[f"data_{number or 2}"][:, abs(column) - 1]
        values = values[:1] if number == 1 else values
        yield _text(letters), declared(squeezed(values.shape), partial(np.multiply, values, np.sign(column)))


def _text(letters: Any) -> str:
    return "".join(letters).rstrip("\0 ").encode("latin-1").decode(errors="replace")
