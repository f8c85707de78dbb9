"""A polynomial chaos expansion."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bbuq.arrays import Floats, Ints, blocks
from bbuq.chaos import terms as sparse
from bbuq.chaos.basis import Basis, Tabulation
from bbuq.surrogates.surrogate import Surrogate

POINTS_PER_BLOCK = 2048
"""So many spread the cost of setting up a block, while its design matrix stays small."""


@dataclass(frozen=True, eq=False)
class Expansion(Surrogate):
    """Sums of the orthonormal polynomials `terms`, of which the constant comes first."""

    basis: Basis
    terms: Ints
    coefficients: Floats
    """(terms, k)."""

    def predict(self, x: Floats) -> Floats:
        values = np.empty((len(x), self.coefficients.shape[1]))
        for block in blocks(len(x), 1, POINTS_PER_BLOCK):
            table = Tabulation(self.basis, x[block])
            table.cover(self.terms)
            if values.shape[1] == 1 and self.terms.shape[1] > 1:
                heads, tails, weights = self._factored
                values[block, 0] = np.einsum("ij,ji->j", weights @ table.matrix(heads).T, table.matrix(tails))
            else:
                values[block] = table.matrix(self.terms) @ self.coefficients
        return values

    @cached_property
    def _factored(self) -> tuple[Ints, Ints, csr_array]:
        """Terms that differ in their first factor alone share the product of the others."""
        heads, (head,) = sparse.union(self.terms[:, :1])
        tails, (tail,) = sparse.union(self.terms[:, 1:])
        return heads, tails, csr_array((self.coefficients[:, 0], (tail, head)), (len(tails), len(heads)))


def aligned(expansions: Sequence[Expansion]) -> tuple[Ints, list[Floats]]:
    """The union of the expansions' terms in the paper's order, and each one's coefficients on it."""
    terms, places = sparse.union(*(expansion.terms for expansion in expansions))
    order = np.lexsort([*terms.T[::-1], sparse.total_degree(terms)])
    tables = [np.zeros((len(terms), expansion.coefficients.shape[1])) for expansion in expansions]
    for table, place, expansion in zip(tables, places, expansions, strict=True):
        table[place] = expansion.coefficients
    return terms[order], [table[order] for table in tables]
