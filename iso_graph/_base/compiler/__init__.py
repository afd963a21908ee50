"""All that touches numba: its flags, its cache on disk, and the notice that a first run gives."""
