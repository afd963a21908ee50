"""What every layer needs: errors, limits, options, the table of types, threads, and operations on flat arrays.

Nothing here imports another folder of the package. `compiler/` holds all that touches numba.
"""
