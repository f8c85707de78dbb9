"""The engine that runs points on Dask workers, and the queues that start them."""
