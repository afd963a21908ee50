"""The public functions, and the one path from tables to answers, which SQL and batches take too.

`fitting`, `relations` and `solve` hold the functions that users call. `graph_input`, `pipeline` and `violations` hold
the steps that the surfaces share.
"""
