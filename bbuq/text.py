"""The one place that decodes users' text files, however they were saved."""

import codecs
import re
from collections.abc import Sequence
from os import PathLike
from pathlib import Path

from bbuq.errors import BbuqError

MAX_BYTES = 500_000_000  # A text file is held in memory several times over while it is decoded.

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"),
)
ARCHIVES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
"""How workbooks start: as a ZIP archive, or as the compound file of old Excel."""


def read_text(path: str | PathLike[str], expect: Sequence[str] = ()) -> str:
    """The decoded file. See `decode`."""
    try:
        with Path(path).open("rb") as stream:
            too_large = Path(path).stat().st_size > MAX_BYTES
            data = b"" if too_large else stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise BbuqError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if too_large or len(data) > MAX_BYTES:
        raise BbuqError(f"{path} is over the limit of {MAX_BYTES // 10**6} MB for a text file. Split it.")
    return decode(data, str(path), expect)


def decode(data: bytes, place: str, expect: Sequence[str] = ()) -> str:
    """Text with no byte-order mark and `\\n` line ends. `place` starts each error.

    A file that is not Unicode does not say which code page it is in. `expect` holds names that it
    should contain, and the code page that shows the most of them is taken.
    """
    if data.startswith(ARCHIVES):
        raise BbuqError(f"{place} is a workbook or an archive, not text. Save it as plain text.")
    encoding = unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise BbuqError(
                f"{place} starts as {encoding.removesuffix('-sig').upper()} text, but byte {error.start} "
                "is not: the file is cut short or mixes encodings. Save it again as UTF-8."
            ) from None
        sample = data[:1_000_000]
        text = data.decode(code_page(sample, expect) or _likeliest(sample), "replace")
    if "\0" in text:
        raise BbuqError(f"{place} holds null bytes: it is binary or damaged. Save it again as UTF-8 text.")
    # Joined files have marks in the middle, and DOS ended a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def unicode_encoding(data: bytes) -> str | None:
    """The encoding that a file's first bytes prove, by a mark or by UTF-16's pattern of null bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:2000:2], data[1:2000:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


def code_page(sample: bytes, expect: Sequence[str]) -> str | None:
    """The encoding in which the most of the names in `expect` appear, of those that are not plain ASCII."""
    if not (names := [name.casefold() for name in expect if not name.isascii()]):
        return None
    texts = {encoding: sample.decode(encoding, "replace").casefold() for encoding in ("utf-8", *_CODE_PAGES)}
    shown = {encoding: sum(name in text for name in names) for encoding, text in texts.items()}
    return max(shown, key=shown.__getitem__) if any(shown.values()) else None


def _likeliest(sample: bytes) -> str:
    # A code page rarely spells valid UTF-8 by chance, so where most does, the rest is a stray byte.
    as_utf8 = sample.decode("utf-8", "replace")
    if len(as_utf8) - len(as_utf8.encode("ascii", "ignore")) >= 2 * as_utf8.count("\ufffd"):
        return "utf-8"
    # Western text has lone accents. Whole words of high bytes are another script, which statistics can tell.
    if re.search(rb"[\x80-\xff]{4}", sample):
        from charset_normalizer import from_bytes

        if best := from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best():
            return best.encoding
    return _CODE_PAGES[0]
