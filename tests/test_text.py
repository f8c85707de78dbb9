import pytest

import bbuq.text
from bbuq import BbuqError
from bbuq.text import decode, read_text

TEXT = "Prüfstand,x\n1,2\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(encoding, newline):
    assert decode(TEXT.replace("\n", newline).encode(encoding), "f") == TEXT


@pytest.mark.parametrize(("name", "encoding"), [("сила", "cp1251"), ("温度", "cp932"), ("łuk", "cp1250")])
def test_expected_names_settle_the_code_page(name, encoding):
    assert decode(f"{name},f".encode(encoding), "f", [name]) == f"{name},f"


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04...", "workbook"), (b"ab\0\0\0cd", "binary"), (TEXT.encode("utf-16")[:-1], "cut short")],
)
def test_what_is_not_text_is_named(data, cause):
    with pytest.raises(BbuqError, match=f"runs.csv.*{cause}"):
        decode(data, "runs.csv")


def test_one_stray_byte_does_not_spoil_utf8():
    assert decode("länge # 20".encode() + b"\xb0", "f") == "länge # 20\ufffd"


def test_missing_and_oversized_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(BbuqError, match="No such file"):
        read_text(tmp_path / "a.csv")
    (tmp_path / "a.csv").write_text(TEXT)
    monkeypatch.setattr(bbuq.text, "MAX_BYTES", 5)
    with pytest.raises(BbuqError, match="over the limit"):
        read_text(tmp_path / "a.csv")
