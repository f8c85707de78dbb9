"""Running a model: the adapter protocol, dispatch, the store and run tables."""
