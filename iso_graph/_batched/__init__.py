"""Fits larger than memory, in batches of whole groups or components.

`driver` runs the steps: `intake` copies the input to disk in chunks, `units` decides what must be fitted together, and
`deal` sorts the chunks' rows into batches. `lookalikes` and `proofs` do the work that spans all the batches.
"""
