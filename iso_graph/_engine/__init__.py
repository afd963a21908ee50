"""Flat arrays in; the dual and both extreme fits out. Knows nothing of tables.

Every method here finds only the paper's dual (h, F). The fits follow from Conditions A and B'.
"""
