"""The default method: a stacked ensemble of base learners. `method` has its steps."""
