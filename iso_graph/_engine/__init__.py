"""The solver, which turns flat arrays into the dual and both extreme optimal fits. It knows nothing of tables.

Start at `run.solve_order`. It hands each part of an order to `absolute/` or `squared/`, which choose a method from
`heaps/` or `rounds/`; `rules/` adds bounds and steps. The modules beside this one hold what those folders share, except
`fewest.py`, which finds the fewest rows to blame for violations.

Under absolute loss without steps, a method finds only the paper's dual (h, F), and the fits follow from Conditions A
and B'. docs/algorithm.md states those conditions, and (D-1) to (D-3).
"""
