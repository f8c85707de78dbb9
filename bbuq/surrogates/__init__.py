"""Cheap stand-ins for the model, which compose.

    expansion or Gaussian process -> output warp -> ensemble -> extrapolation limits -> principal components

A surrogate only predicts. `bbuq.recovery` makes them from runs, and `bbuq.estimates` takes their statistics.
"""
