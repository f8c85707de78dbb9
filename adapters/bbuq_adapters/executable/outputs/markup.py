"""Numbers in an XML file, by a path such as `results/drag`, `step[last()]/@time` or `.//node/u`."""

import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from pydantic import StrictStr, field_validator

from bbuq.arrays import Floats
from bbuq.errors import BbuqError, suggest
from bbuq.text import decode
from bbuq_adapters.executable.outputs.base import CurveReader, Found
from bbuq_adapters.executable.outputs.documents import document_bytes
from bbuq_adapters.executable.outputs.scanning import UnreadableError, finite

_ATTRIBUTE = re.compile(r"(?:^|/)@([\w:.-]+)\Z")
_DECLARED = re.compile(rb"<\?xml[^>]*?encoding=.([\w.-]+)")


class XmlReader(CurveReader):
    xml: StrictStr
    against: StrictStr | None = None

    @field_validator("xml", "against")
    @classmethod
    def _is_a_path(cls, path: str | None) -> str | None:
        try:
            _texts(ElementTree.Element("root"), "." if path is None else path)
        except (SyntaxError, KeyError, TypeError):
            raise ValueError("give a path such as 'results/drag' or './/step[last()]/@time'") from None
        return path

    def read(self, path: Path, label: str) -> Found:
        root = _load(path, label)
        along = None if self.against is None else _numbers(root, self.against, label)
        return Found(_numbers(root, self.xml, label), f"{label}, at {self.xml}", along)


def _load(path: Path, label: str) -> ElementTree.Element:
    """The root element without namespaces, which a path would otherwise have to spell out."""
    data = document_bytes(path, label)
    try:
        declared = _DECLARED.match(data)
        text = data.decode(declared[1].decode(), "replace") if declared else decode(data, label)
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, LookupError, BbuqError) as error:
        raise UnreadableError(f"is missing: {label} is not valid XML", f"{label}: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
    return root


def _texts(root: ElementTree.Element, path: str) -> list[str]:
    """A path may start at the root element, or with its name."""
    attribute = _ATTRIBUTE.search(path)
    steps = (path[: attribute.start()] if attribute else path).removesuffix("/text()") or "."
    document = ElementTree.Element("")
    document.append(root)
    if steps.startswith("/"):
        elements = document.findall(f".{steps}*" if steps == "/" else f".{steps}")
    else:
        elements = root.findall(steps) or document.findall(steps)
    if attribute:
        return [element.get(attribute[1].rpartition(":")[2], "") for element in elements]
    return ["" if len(element) else element.text or "" for element in elements]


def _numbers(root: ElementTree.Element, path: str, label: str) -> float | Floats:
    where = f"{label}, at {path}"
    if not (texts := _texts(root, path)):
        last = re.sub(r"\[.*?\]", "", _ATTRIBUTE.sub("", path)).rpartition("/")[2]
        hint = suggest(last, dict.fromkeys(element.tag for element in root.iter()))
        raise UnreadableError(
            f"is missing: there is no {path} in {label}", f"{hint} './/{last}' looks at any depth."
        )
    rows = [[finite(word, where) for word in _words(text)] for text in texts]
    if len(set(map(len, rows))) > 1:
        raise UnreadableError(f"has lists of unequal length, at {path} in {label}")
    values = np.array(rows).squeeze()
    return values if values.ndim else float(values)


def _words(text: str) -> list[str]:
    """`1,5` and `1,234.5` stay whole, and so are no numbers: each may be one number or two."""
    text = text.strip().strip("()[]").strip()
    if re.search(r"(?:^|[\s;])[+-]?(?:\d+,\d+|\d{1,3}(?:,\d{3})+\.?\d*)(?:[eE][+-]?\d+)?(?:$|[\s;])", text):
        return [text]
    return re.split(r"\s*[,;]\s*|\s+", text)
