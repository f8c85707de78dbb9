import argparse
import math
from pathlib import Path

import scipy.stats

import bbuq

GAIN = 1.5
OPTIONS = argparse.Namespace(offset=0.25)
STRENGTH = scipy.stats.norm(2.0, 0.5)
PARAMETERS = {"rate": 0.75}
CALLS = Path(__file__).parent / "calls"


def model(a, b):
    with CALLS.open("a") as calls:
        print(a, file=calls)
    if 0.3 < a < 0.4:
        return bbuq.Failure("diverged")
    PARAMETERS.update(last=a)
    peak = GAIN * math.exp(PARAMETERS["rate"] * a) * STRENGTH.cdf(b) + OPTIONS.offset
    return {"peak": peak, "wave": [math.sin(a + b * step / 4) for step in range(5)]}


def read_sum(folder):
    return float((folder / "sum.txt").read_text())
