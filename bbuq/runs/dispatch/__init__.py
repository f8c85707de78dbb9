"""Handing points to an engine on this machine, and recording each run as it ends."""
