"""The lines of a study file that fit all of an output's values, and take their extreme afterwards."""

import json
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from bbuq_adapters.executable.outputs.base import Reader


def lines_for(name: str, reader: Reader, taken: Collection[str]) -> tuple[str, str]:
    """One for `[outputs]`, and one for `[derived]`. The new output gets a name that is not `taken`."""
    values = re.sub(r"\W", "_", f"all_{name}", flags=re.ASCII)
    while values in taken:
        values += "_"
    entry = reader.model_dump(by_alias=True, exclude_none=True, exclude_unset=True, exclude={"reduce"})
    return f"{values} = {_toml(entry)}", f'{_key(name)} = "{reader.reduce}({values})"'


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _toml(name)


def _toml(value: Any) -> str:
    """A string has no run of spaces, which a page or a terminal would shorten."""
    if isinstance(value, Mapping):
        return f"{{ {', '.join(f'{_key(key)} = {_toml(item)}' for key, item in value.items())} }}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        return repr(float(value))
    if not isinstance(value, str):
        return json.dumps(value, default=np.generic.item)
    if value.isascii() and value.isprintable() and not re.search("'|  ", value):
        return f"'{value}'"
    escaped = re.sub(r"""[^ !#-\[\]-~]|(?<= ) """, lambda match: f"\\U{ord(match[0]):08x}", value)
    return f'"{escaped}"'
