"""Cheap stand-ins for the model, which compose.

    expansion or Gaussian process -> warps -> ensemble -> levels -> extrapolation limits
    -> principal components -> registration -> derived output

A surrogate only predicts. `bbuq.recovery` makes them from runs, and `bbuq.estimates` takes their statistics.
"""
