"""The best monotone fit with few levels: by a search over cuts on a chain, or by merging the blocks of a fit."""
