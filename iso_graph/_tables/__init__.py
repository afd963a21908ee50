"""From sources to Arrow, from Arrow to checked arrays, and from results back to files."""
