"""A model as one SELECT that needs no Python."""
