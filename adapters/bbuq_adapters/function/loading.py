"""Finding the function that `"file.py:name"` stands for."""

import hashlib
import importlib.util
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, cast

from bbuq.errors import BbuqError, suggest
from bbuq.text import read_text

_loaded: set[str] = set()


def load_function(reference: str, base: Path) -> Callable[..., Any]:
    """Run the file, which is relative to `base`, as a module, and take the function from it."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not name:
        raise BbuqError(f'{reference!r} does not name a function. Write it as "file.py:function".')
    path = (base / file).absolute()
    if not path.is_file():
        raise BbuqError(f"The model's file {base / file} does not exist. Check the path in {reference!r}.")
    target: Any = _run(path)
    for part in name.split("."):
        if not hasattr(target, part):
            known = [key for key in dir(target) if key[0] != "_" and callable(getattr(target, key, None))]
            raise BbuqError(f"{file} defines no {name!r}. {suggest(part, known)}")
        target = getattr(target, part)
    if not callable(target):
        raise BbuqError(f"{name!r} in {file} is a {type(target).__name__}, not a function. Name a function.")
    return cast(Callable[..., Any], target)


def _run(path: Path) -> ModuleType:
    # As for a script, the modules beside it can be imported.
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    importlib.invalidate_caches()
    module = ModuleType(_module_name(path))
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _loaded.add(module.__name__)
    source = read_text(path)
    # Python's cache of bytecode misses an edit that keeps a file's size and is made within a second.
    caching, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        exec(compile(source, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        del sys.modules[module.__name__]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        place = f"{path.name}, line {lines[-1]}" if lines else path.name
        cause = str(error) if isinstance(error, BbuqError) else f"{type(error).__name__}: {error}"
        raise BbuqError(f"The model's file cannot be loaded. {place}: {cause}") from error
    finally:
        sys.dont_write_bytecode = caching
    return module


def _module_name(path: Path) -> str:
    """The file's own name, under which a worker can import it, unless another module has that."""
    name = path.stem
    if name in _loaded:
        return name
    if name.isidentifier() and name not in sys.modules and name not in sys.stdlib_module_names:
        return name
    return f"bbuq_model_{hashlib.sha256(bytes(path)).hexdigest()[:8]}"
