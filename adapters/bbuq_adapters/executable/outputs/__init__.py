"""Reading outputs: whether a run succeeded, and the numbers in its files.

A new reader is a file with a subclass of `base.Reader`, and an entry in `readers.READERS`.
"""
