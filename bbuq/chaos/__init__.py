"""Orthonormal polynomials, multi-indices, the design matrix and sparse grids."""
