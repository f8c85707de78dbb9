"""The built wheel is all that a user needs."""

import configparser
import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).parent.parent

# What the installed script does, once it is sure that nothing comes from the checkout.
LAUNCHER = """
import sys
from importlib.metadata import distribution

import bbuq, bbuq_adapters

wheel = distribution("bbuq")
for found in (bbuq.__file__, bbuq_adapters.__file__, str(wheel.locate_file(""))):
    assert found.startswith(sys.argv[1]), found
(script,) = wheel.entry_points.select(group="console_scripts", name="bbuq")
sys.exit(script.load()(sys.argv[2:]))
"""


def test_the_demo_runs_from_the_wheel_alone(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    site = tmp_path / "site"
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(site)
    (metadata,) = site.glob("*.dist-info")
    assert {path.name for path in site.iterdir()} == {"bbuq", "bbuq_adapters", metadata.name}
    templates = "bbuq/report/templates"
    assert sorted(os.listdir(site / templates)) == sorted(os.listdir(ROOT / templates))
    entry_points = configparser.ConfigParser()
    entry_points.read(metadata / "entry_points.txt")
    assert set(entry_points["bbuq.adapters"]) == {"dakota", "elliptic", "executable", "function", "umbridge"}

    # With -S, the link of an editable install is not followed, so the libraries are named here.
    libraries = [str(site), sysconfig.get_path("purelib"), sysconfig.get_path("platlib")]
    demo = ["demo", "-n", "20", "--method", "omp", "-o", "page.html"]
    done = subprocess.run(
        [sys.executable, "-S", "-c", LAUNCHER, site, *demo],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(libraries)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "20 runs" in done.stdout
    assert "data:image/" in (tmp_path / "page.html").read_text(encoding="utf-8")
