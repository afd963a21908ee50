"""Rounds of flow and cut, which planes and graphs share."""
