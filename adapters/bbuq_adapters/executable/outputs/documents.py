"""Numbers in a JSON file, by a path such as `forces.lift`, `steps[-1].t` or `steps[*].t`."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, StrictStr

from bbuq.arrays import Floats
from bbuq.errors import suggest
from bbuq_adapters.executable.outputs.base import CurveReader, Found
from bbuq_adapters.executable.outputs.scanning import UnreadableError, finite, open_text, refuse_binary
from bbuq_adapters.executable.settings import STDERR, STDOUT

MOST_DOCUMENT_BYTES = 50_000_000
"""A document is parsed whole, into about ten times its size."""

_DOUBLE_BYTE = ("cp932", "gb18030", "cp950")
_STEP = re.compile(r"[^.\[\]]+")
_DOCUMENT_START = re.compile(r'^(?:\{(?=\s*(?:"|\Z))|\[(?=\s*\{|[-+\d.,eE \[\]]*$))', re.MULTILINE)
# C's printf spells what is not finite in ways that Python's parser refuses.
_NOT_FINITE = re.compile(r'("(?:\\.|[^"\\])*")|-?\b(?:nan|inf)\b')


class JsonReader(CurveReader):
    json_path: str = Field(alias="json")
    against: StrictStr | None = None

    def read(self, path: Path, label: str) -> Found:
        document = _load(path, label, self.json_path, among_text=path.name in (STDOUT, STDERR))
        values = _numbers_at(document, self.json_path, label)
        along = None if self.against is None else _numbers_at(document, self.against, label)
        return Found(values, f"{label}, at {self.json_path}", along)


def document_bytes(path: Path, label: str) -> bytes:
    if path.stat().st_size > MOST_DOCUMENT_BYTES:
        limit = f"{MOST_DOCUMENT_BYTES // 10**6} MB"
        raise UnreadableError(f"is in {label}, which is over the limit of {limit} for JSON and XML")
    refuse_binary(path, label)
    return path.read_bytes()


def _load(path: Path, label: str, expect: str, *, among_text: bool) -> Any:
    """`among_text`: the document is the last one of a log. `expect` has keys that it should hold."""
    data = document_bytes(path, label)
    with open_text(path, _STEP.findall(expect)) as stream:
        texts = [stream.read()]
    # In these code pages a character's second byte may be a backslash, which would break a string.
    texts += [data.decode(page, "replace") for page in _DOUBLE_BYTE if not data.isascii()]
    faults = []
    for text in texts:
        try:
            return _parse(text, among_text=among_text)
        except (ValueError, RecursionError) as error:
            faults.append(error)
    raise UnreadableError(f"is missing: {label} is not valid JSON", f"{label}: {faults[0]}")


def _parse(text: str, *, among_text: bool) -> Any:
    if "nan" in text or "inf" in text:
        text = "\n".join(_NOT_FINITE.sub(lambda match: match[1] or "NaN", line) for line in text.split("\n"))
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if not (among_text or error.msg == "Extra data") or not _DOCUMENT_START.search(text):
            raise
    return _last_document(text)


def _last_document(text: str) -> Any:
    decoder, document, done, fault = json.JSONDecoder(), None, 0, None
    for start in _DOCUMENT_START.finditer(text):
        if start.start() < done:
            continue
        try:
            decoded, done = decoder.raw_decode(text, start.start())
        except json.JSONDecodeError as error:
            # A broken object may be the result, cut short. A broken list is only a log line.
            if start[0] == "{":
                fault, done = error, error.pos
            continue
        if isinstance(decoded, dict) or not text[done : done + 200].partition("\n")[0].strip():
            document, fault = decoded, None
    if fault or document is None:
        raise fault or ValueError("it holds no document")
    return document


def _numbers_at(document: Any, path: str, label: str) -> float | Floats:
    steps = _STEP.findall(path.removeprefix("$"))
    try:
        numbers = _numbers(_follow(document, steps, f"{path} in {label}"), f"{label}, at {path}")
        return numbers if isinstance(numbers, float) else np.array(numbers, dtype=float)
    except (ValueError, RecursionError):
        raise UnreadableError(f"is a list of lists of unequal length, at {path} in {label}") from None


def _follow(node: Any, steps: list[str], place: str) -> Any:
    if not steps:
        return node
    step, absent = steps[0], f"is missing: there is no {place}"
    if isinstance(node, dict):
        for count in range(1, len(steps) + 1):  # A key may itself hold dots.
            if (key := ".".join(steps[:count]).strip("'\"")) in node:
                return _follow(node[key], steps[count:], place)
        raise UnreadableError(absent, f"No key {step!r}. {suggest(step, node)}")
    if isinstance(node, list) and step == "*":
        return [_follow(entry, steps[1:], place) for entry in node]
    if isinstance(node, list) and re.fullmatch(r"-?\d{1,9}", step) and -len(node) <= int(step) < len(node):
        return _follow(node[int(step)], steps[1:], place)
    raise UnreadableError(absent, f"{step!r} is not in {node!r:.200}")


def _numbers(node: Any, where: str) -> Any:
    if isinstance(node, list):
        if not node:
            raise UnreadableError("is an empty list", where)
        return [_numbers(entry, where) for entry in node]
    return finite(node if isinstance(node, str) else json.dumps(node), where)
