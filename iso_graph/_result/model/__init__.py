"""A `Model`: what is kept to predict, and how it is saved, listed as a curve and exported as SQL."""
