"""All that touches numba: its flags, its cache on disk, machine instructions, and the notice of a first run."""
