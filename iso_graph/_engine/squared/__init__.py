"""Squared loss: chooses the method for an order, and pools adjacent violators on chains and trees."""
