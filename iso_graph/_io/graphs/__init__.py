"""Reads graph objects and graph files as a table of vertices and a table of edges, and writes GraphML."""
