"""Nested designs: point i depends on the seed and on i alone."""

import warnings

import numpy as np

from bbuq.arrays import Floats
from bbuq.checks import choice, whole
from bbuq.errors import BbuqError

DESIGNS = ("random", "sobol")
_SOBOL_BITS = 30
_STREAM = int.from_bytes(b"bbuq")  # Keeps the design apart from a model's own default_rng(seed).


def unit_points(design: str, seed: int, dim: int, start: int, stop: int) -> Floats:
    """Points `start` to `stop - 1`, as rows, strictly inside the unit cube."""
    choice(design, "design", "Study", DESIGNS)
    entropy = np.random.SeedSequence(whole(seed, "seed", "Study", least=0), spawn_key=(_STREAM,))
    bits = np.random.PCG64(entropy)
    count = max(stop - start, 0)
    if design == "sobol":
        return _sobol(np.random.Generator(bits), dim, start, count)
    # NumPy promises that the raw stream never changes; it promises that of no sampler.
    cells = bits.advance(int(start) * int(dim)).random_raw((count, dim)) >> np.uint64(12)
    return np.asarray((cells + 0.5) * 2.0**-52)


def _sobol(rng: np.random.Generator, dim: int, start: int, count: int) -> Floats:
    from scipy.stats import qmc

    if dim > qmc.Sobol.MAXDIM or start + count > 2**_SOBOL_BITS:
        raise BbuqError(
            f"Sobol points end at {qmc.Sobol.MAXDIM:,} inputs and {2**_SOBOL_BITS:,} runs, "
            f'but {dim:,} and {start + count:,} were asked for. Use design = "random".'
        )
    if count == 0:
        return np.empty((0, dim))
    engine = qmc.Sobol(dim, bits=_SOBOL_BITS, rng=rng)
    if start:
        engine.fast_forward(start)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        return np.asarray(engine.random(count) + 2.0 ** -(_SOBOL_BITS + 1))
