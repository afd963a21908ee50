"""From edges or columns, as integer codes, to nodes, components and the links between them."""
