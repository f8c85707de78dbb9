"""The memory and time it takes to judge and read a 200 MB solver log.

python examples/benchmarks/large_log.py
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

from bbuq import Job
from bbuq_adapters import Executable

LIMIT_MB = 100
SOLVER = """
yes 'iteration 12 residual = 1.234567e-05 of the pressure equation' | head -n 3300000
printf 'NODE VALUE\\n1 0.5\\n2 0.75\\n\\nlift = 1.25\\nfinished\\n'
"""
OUTPUTS = {
    "lift": ({"regex": r"^lift =\s*(\S+)"}, 1.25),
    "residual": ({"regex": r"residual =\s*(\S+)"}, 1.234567e-05),
    "node": ({"start": "^NODE", "column": "VALUE", "row": 2}, 0.75),
}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> int:
    adapters = {
        name: Executable(
            command=["sh", "-c", SOLVER], fail_on=["^ERROR"], require=["^finished"], outputs={name: way}
        )
        for name, (way, _) in OUTPUTS.items()
    }
    before = peak_mb()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        adapters["lift"].run(Job(0, {}, folder))
        print(f"log: {(folder / 'bbuq.stdout').stat().st_size / 1e6:.0f} MB")
        for name, (way, expected) in OUTPUTS.items():
            start = time.process_time()
            answer = adapters[name].read(folder)
            print(f"{time.process_time() - start:5.1f} s of CPU for {way}")
            if answer != {name: expected}:
                print(f"wrong answer: {answer}")
                return 1
    extra = peak_mb() - before
    print(f"extra memory: {extra:.0f} MB (limit {LIMIT_MB} MB)")
    return int(extra > LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
