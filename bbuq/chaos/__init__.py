"""Orthonormal polynomials, index sets, the expansion and sparse grids."""
