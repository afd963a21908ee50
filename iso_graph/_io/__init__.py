"""Reads files, frames, relations and graphs as Arrow tables, and writes results out again.

Reading starts in `sources.py`, which picks a reader from `typed/`, `text/` or `graphs/`. `cells/` gives types to what
the readers in `text/` load. The writers are in `write/`.
"""
