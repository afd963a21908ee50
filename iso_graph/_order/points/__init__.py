"""The order that the columns of x give: distinct points, and the structures that compare them."""
