"""The user's own modules that a Python script imports, found without running it."""

import ast
import warnings
from collections.abc import Iterator
from pathlib import Path


def modules_beside(script: Path) -> list[Path]:
    """The modules and packages in the script's folder that it imports, itself or through them."""
    modules: set[Path] = set()
    unread = [script]
    while unread:
        for name in _imported(unread.pop()):
            package, module = script.parent / name, script.parent / f"{name}.py"
            # Only a package's code counts: a solver may keep caches or results among it.
            files = package.rglob("*.py") if (package / "__init__.py").is_file() else [module]
            new = {file for file in files if file.is_file()} - modules
            modules |= new
            unread += new
    return sorted(modules - {script})


def _imported(file: Path) -> Iterator[str]:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(file.read_bytes())
    except (OSError, SyntaxError, ValueError, RecursionError):  # It may be for another Python.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]
