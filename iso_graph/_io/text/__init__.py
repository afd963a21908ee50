"""Readers of files that people edit: delimited text, JSON lines and workbooks. Each gives a grid of cells."""
