"""Sending an adapter to another process, which may not have the user's files. Nothing here is stored."""

import pickle
import site
import sys
import sysconfig
from functools import cache, lru_cache
from types import ModuleType
from typing import cast

import cloudpickle

from bbuq.errors import BbuqError
from bbuq.runs.adapter import Adapter


def pack(adapter: Adapter) -> bytes:
    """Pickle the adapter together with the user's own code. Installed packages go by name."""
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if is_users(module)
        and module.__name__ == name
        and name not in already
        and not _has_compiled_parts(module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cast(bytes, cloudpickle.dumps(adapter))
    except Exception:
        # A module that holds a shared library or an open file cannot be sent, but a worker can import it.
        pass
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cast(bytes, cloudpickle.dumps(adapter))
    except Exception as error:
        raise BbuqError(
            f"The model cannot be sent to a worker process: {error}. Open files, locks and connections "
            "inside the function, or move it to a module that can be imported, or run it with jobs=1."
        ) from None


@lru_cache(maxsize=4)
def unpack(parcel: bytes) -> Adapter:
    try:
        return cast(Adapter, pickle.loads(parcel))
    except Exception as error:
        raise BbuqError(
            f"A worker cannot load the model: {type(error).__name__}: {error}. "
            "Give the workers the same Python and the same packages as here."
        ) from None


def is_users(module: object) -> bool:
    """Whether a module is the user's own Python source, and not part of Python or an installed package."""
    if not isinstance(module, ModuleType):
        return False
    names = object.__getattribute__(module, "__dict__")  # Any other access would wake a lazy module.
    return is_users_code(names.get("__name__"), names.get("__file__"))


def is_users_code(module_name: object, file: object) -> bool:
    if str(module_name).partition(".")[0] in ("bbuq", "bbuq_adapters"):
        return False
    if module_name == "__main__":
        return True
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_installed())


def _has_compiled_parts(module: ModuleType) -> bool:
    """A package that holds compiled modules goes by name, as they cannot go by value."""
    prefix = f"{module.__name__}."
    return hasattr(module, "__path__") and any(
        name.startswith(prefix) and not is_users(inner) for name, inner in list(sys.modules.items())
    )


@cache
def _installed() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    others = [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return (paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages(), *others)
