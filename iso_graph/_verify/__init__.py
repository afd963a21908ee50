"""Checks a fit against its dual.

Nothing here comes from the code that reads columns, builds orders or solves, so that a fault there cannot pass twice.
"""
