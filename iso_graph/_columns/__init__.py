"""Checks Arrow columns, and turns them into codes (ids and groups), keys (x) and numbers (y, weights and rules).

Nothing here reads a file or imports `_io/`.
"""
