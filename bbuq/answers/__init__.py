"""Questions that a result answers after its fit, from its findings and its fitted models."""
