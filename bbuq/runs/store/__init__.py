"""The durable record of a study: its SQLite file, its state, and its runs as arrays."""
