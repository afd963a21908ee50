"""Bounds and steps: the code that reduces a problem with rules to one without, or else solves it directly.

Start at `ruled.py`, which fits under rules, and `prepared.py`, which gathers what any use of them needs.
`raw_violations.py` finds where the raw data breaks them.
"""
