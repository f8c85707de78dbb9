"""What runs can be spent on. `goal` has the protocol, and `bbuq.study.loop` the loop that serves it."""
