"""Where pickles made by release 0.1.0, of a Model or of the scikit-learn regressor, look for their options."""

from iso_graph._base.options import Options

__all__ = ["Options"]
