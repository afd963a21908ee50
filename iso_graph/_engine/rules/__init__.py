"""Bounds and steps: what turns a problem with rules into one without, or solves it where nothing can."""
