import tempfile
from pathlib import Path

import pytest

from bbuq import Job
from bbuq_adapters import Executable
from bbuq_adapters.executable.outputs.columns import ColumnReader


@pytest.fixture
def wrap(tmp_path):
    """An adapter for `tmp_path`, after writing `write` there. A text `command` is a shell script."""

    def wrap(command, write=None, outputs=None, **settings):
        for name, content in (write or {}).items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
            if path.read_bytes().startswith(b"#!"):
                path.chmod(0o755)
        command = ["sh", "-c", command] if isinstance(command, str) else command
        outputs = outputs or {"y": {"regex": r"y =\s*(\S+)"}}
        return Executable(command=command, outputs=outputs, base=tmp_path, **settings)

    return wrap


@pytest.fixture
def run(tmp_path):
    """Run one point. `run.folder` is then its folder."""

    def run(adapter, threads=1, **values):
        run.folder = Path(tempfile.mkdtemp(dir=tmp_path))
        return adapter.run(Job(0, values, run.folder, threads))

    return run


@pytest.fixture
def read(wrap, run):
    """The value, or the failure's reason, of an output of a solver that prints `text` or a sample file."""

    def read(text, **output):
        sample = Path(__file__).parent / "data" / str(text[:100])
        data = sample.read_bytes() if sample.is_file() else text
        answer = run(wrap(["cat", "{study}/printed"], {"printed": data}, {"y": output}))
        value = answer["y"] if isinstance(answer, dict) else answer.reason
        return value.tolist() if hasattr(value, "tolist") else value

    return read


@pytest.fixture
def read_column(tmp_path):
    """What the reader of printed tables finds in `text`, with no solver run."""

    def read_column(text, **settings):
        (tmp_path / "out").write_text(text)
        return ColumnReader(**settings).read(tmp_path / "out", "out")

    return read_column
