"""Sending an adapter to another process, which may not have the user's files. Nothing here is stored."""

import inspect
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

_CURE = (
    "Open any files, locks and shared libraries inside the function, or move it to a module that workers "
    "can import, or run it with jobs=1."
)


def pack(adapter: Adapter) -> bytes:
    """Pickle the adapter together with the user's own code. Installed packages go by name.

    A module that holds a shared library or an open file cannot be sent, but a worker may be able to import
    it. So the payload has a second form, in which all modules go by name.
    """
    forms, fault = [], None
    for modules in (_own_modules(), []):
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            forms.append(cloudpickle.dumps(adapter))
        except Exception as error:
            fault = error
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
    if not forms:
        raise BbuqError(f"The model cannot be sent to a worker process: {fault}. {_CURE}")
    return pickle.dumps(list(dict.fromkeys(forms)))


@lru_cache(maxsize=4)
def unpack(payload: bytes) -> Adapter:
    for form in pickle.loads(payload):
        try:
            return cast(Adapter, pickle.loads(form))
        except Exception as error:
            fault = f"{type(error).__name__}: {error}"
    raise BbuqError(
        f"A worker cannot load the model: {fault}. Workers need the same Python and packages as here. {_CURE}"
    )


def is_users(module: object) -> bool:
    """Whether a module is the user's own Python source, and not part of Python or an installed package."""
    if not isinstance(module, ModuleType):
        return False
    names = object.__getattribute__(module, "__dict__")  # Any other access would wake a lazy module.
    return is_users_code(names.get("__name__"), names.get("__file__"))


def is_users_binary(module: object) -> bool:
    """Whether a module is a compiled extension that the user built, and did not install."""
    file = inspect.getattr_static(module, "__file__", None)
    return isinstance(file, str) and file.endswith((".so", ".pyd")) and not file.startswith(_installed())


def is_users_code(module_name: object, file: object) -> bool:
    if str(module_name).partition(".")[0] in ("bbuq", "bbuq_adapters"):
        return False
    if module_name == "__main__":
        return True
    return isinstance(file, str) and file.endswith(".py") and not file.startswith(_installed())


def _own_modules() -> list[ModuleType]:
    already = cloudpickle.list_registry_pickle_by_value()
    users = {name: module for name, module in list(sys.modules.items()) if is_users(module)}
    named = [module for name, module in users.items() if module.__name__ == name and name not in already]
    return [module for module in named if not _has_compiled_parts(module)]


def _has_compiled_parts(module: ModuleType) -> bool:
    """A package that holds compiled modules goes by name, as they cannot go by value."""
    inner = (part for name, part in list(sys.modules.items()) if name.startswith(f"{module.__name__}."))
    return hasattr(module, "__path__") and not all(map(is_users, inner))


@cache
def _installed() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    others = [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return (paths["stdlib"], paths["purelib"], paths["platlib"], site.getusersitepackages(), *others)
