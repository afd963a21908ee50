"""The checker, which proves a fit optimal from its dual. `audit.py` is the way in.

Nothing here comes from the code that reads columns, builds orders or solves, so that a fault there cannot pass twice.

(D-1) to (D-3) and Conditions A and B' are stated in docs/algorithm.md. (P-1) is that the fit obeys the order.
"""
