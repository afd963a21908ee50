"""How a kernel runs: as plain Python while its job is small, and otherwise compiled by numba.

`jit.py` has the decorators and makes that choice. Only `compiled.py`, and what it imports, loads numba.
"""
