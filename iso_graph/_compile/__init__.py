"""`iso-graph compile`: every kernel, ahead of its first use."""
