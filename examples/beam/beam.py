"""A Python function as the model: a cantilever with a rectangular section under a load at its tip.

python beam.py                  (from Python)
bbuq run beam.py:beam -n 100    (from the command line)
"""

import bbuq

LENGTH = 2.0  # m
WIDTH = 0.05  # m

INPUTS = {
    "load": bbuq.Normal(1000, 100),  # N
    "modulus": bbuq.LogNormal(mean=210e9, std=10e9),  # Pa
    "height": bbuq.Uniform(0.095, 0.105),  # m
}


@bbuq.model(INPUTS)
def beam(load, modulus, height):
    second_moment = WIDTH * height**3 / 12
    return {
        "tip": load * LENGTH**3 / (3 * modulus * second_moment),
        "stress": load * LENGTH * height / (2 * second_moment),
    }


def exact_mean_tip():
    """The inputs are independent, so the mean is a product of their moments."""
    compliance = (1 + (10 / 210) ** 2) / 210e9
    inverse_cube = (0.095**-2 - 0.105**-2) / (2 * 0.01)
    return 4 * LENGTH**3 / WIDTH * 1000 * compliance * inverse_cube


if __name__ == "__main__":
    study = bbuq.Study(beam, seed=1)
    result = study.refine(error=0.001, max_runs=300)
    print(result)
    print(f"\nThe exact mean of tip is {exact_mean_tip():.9f}.")
