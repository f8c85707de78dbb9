"""What a fit found, as frozen values. `bbuq.report` presents them, and `bbuq.result` adds it as methods."""
