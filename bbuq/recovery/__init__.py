"""Fitting surrogates to runs. `paper` has Doostan and Owhadi's methods, and `auto` the default one."""
