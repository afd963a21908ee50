"""The command `iso-graph`."""
