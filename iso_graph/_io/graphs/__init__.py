"""Graph objects and graph files, read as a table of vertices and a table of arcs, and GraphML written back."""
