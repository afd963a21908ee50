"""What users get back, and all that they can do with it.

`fit` holds the class `Fit`, and `model/` its base class, which predicts. The other modules turn the engine's answers
into tables, frames, graphs, text and certificates.
"""
