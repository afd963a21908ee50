"""Confidence bands on chains: exact binomial bounds on runs of neighbouring nodes. See docs/algorithm.md."""
