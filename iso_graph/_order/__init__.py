"""Turns integer codes and keys into an order (chains, a plane, a space or a graph), with the rules laid along it.

`problem.prepare` is the way in, and `shapes.py` defines the four forms. `points/` works on the columns of x, and
`graph/` on edges.
"""
