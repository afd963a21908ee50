"""Fits larger than memory, in batches of whole groups or components."""
