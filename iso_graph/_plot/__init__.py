"""Pictures of a fit. matplotlib is imported nowhere else.

`figure` chooses the kind of picture and lays out a `panel` for each group. `axes`, `heat` and `hasse` draw one panel.
"""
