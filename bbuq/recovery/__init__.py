"""From runs to surrogates. `paper` has Doostan and Owhadi's methods, and `auto` the default one."""
