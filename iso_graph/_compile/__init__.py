"""`iso-graph compile`, which compiles every kernel ahead of its first use.

`trials` lists small jobs that reach the kernels, and `build` runs them.
"""
