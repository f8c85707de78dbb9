"""The container of a saved result: a ZIP file of one JSON document and the arrays that it names."""

import json
import zipfile
from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any, TypeVar

import numpy as np
from numpy.lib.format import read_array, write_array
from numpy.typing import NDArray

from bbuq.errors import BbuqError
from bbuq.files import as_path, replacing

FORMAT_NAME = "bbuq result"
FORMAT_VERSION = 3
DOCUMENT = "result.json"
T = TypeVar("T")
Arrays = Mapping[str, NDArray[Any]]


def write(path: str | PathLike[str], document: Mapping[str, Any], arrays: Arrays) -> None:
    text = json.dumps({"format": FORMAT_NAME, "version": FORMAT_VERSION, **document}, default=np.generic.item)
    with replacing(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(DOCUMENT), text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            # Multi-indices are mostly zeros. Floats hardly shrink.
            member.compress_type = zipfile.ZIP_STORED if array.dtype.kind == "f" else zipfile.ZIP_DEFLATED
            with archive.open(member, "w", force_zip64=True) as part:
                write_array(part, array, allow_pickle=False)


def read(path: str | PathLike[str], build: Callable[[dict[str, Any], Arrays], T]) -> T:
    """What `build` makes of the document and the arrays. Any fault in them is reported as damage."""
    file = as_path(path)
    foreign = BbuqError(
        f"{path} is not a result that bbuq saved. Give a file written by `result.save(path)`."
    )
    if file.is_dir():
        raise BbuqError(f"{path} is a folder, not a saved result. For a study's runs, use `bbuq.open_study`.")
    try:
        stream = file.open("rb")
    except OSError as error:
        raise BbuqError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    try:
        with stream:
            if not stream.peek(1):
                raise BbuqError(f"{path} is empty, so it is not a result. Copy it or save it again.")
            # The document comes first, so its name shows even in a file that was cut short.
            if DOCUMENT.encode() not in stream.read(64) and not zipfile.is_zipfile(stream):
                raise foreign
            with zipfile.ZipFile(stream) as archive:
                names = archive.namelist()
                document = json.loads(archive.read(DOCUMENT)) if DOCUMENT in names else None
                if not isinstance(document, dict) or document.get("format") != FORMAT_NAME:
                    raise foreign
                if document["version"] > FORMAT_VERSION:
                    raise BbuqError(
                        f"{path} was saved in format {document['version']}, and this bbuq reads up to format "
                        f"{FORMAT_VERSION}. Upgrade bbuq."
                    )
                if broken := archive.testzip():
                    raise zipfile.BadZipFile(f"the checksum of {broken} is wrong")
                arrays = {}
                for name in (name for name in names if name.endswith(".npy")):
                    with archive.open(name) as part:
                        arrays[name.removesuffix(".npy")] = read_array(part, allow_pickle=False)
        return build(document, arrays)
    except BbuqError:
        raise
    except Exception as error:  # zipfile, zlib, json and NumPy each have their own, and so has a missing key.
        raise BbuqError(
            f"{path} is damaged or cut short ({type(error).__name__}: {error!s:.100}). "
            "Copy it again, or fit the runs and save it again."
        ) from None
