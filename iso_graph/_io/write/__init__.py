"""Writes results to files, databases and the terminal, all or nothing, and never over an input."""
