"""Absolute and quantile loss: chooses the method for an order, and holds the paper's own algorithm."""
