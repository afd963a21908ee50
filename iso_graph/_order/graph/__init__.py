"""Work on a graph of integer nodes: components, cycles, the covering relation and renumbering."""
