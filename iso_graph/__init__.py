"""Exact isotonic regression of medians, quantiles and means on any partial order, with a proof of optimality."""

from iso_graph._api.bins import bins
from iso_graph._api.fitting import fit, violations
from iso_graph._api.relations import components, cover
from iso_graph._api.solve import Solution, solve
from iso_graph._base.errors import InputError, IsoGraphError, IsoGraphWarning, VerificationError
from iso_graph._batched.driver import fit_batched
from iso_graph._result.bins import Bins
from iso_graph._result.fit import Fit
from iso_graph._result.model.model import Model
from iso_graph._result.model.model import load_model as load
from iso_graph._sql.register import register
from iso_graph._version import __version__ as __version__

__all__ = [
    "Bins",
    "Fit",
    "InputError",
    "IsoGraphError",
    "IsoGraphWarning",
    "Model",
    "Solution",
    "VerificationError",
    "bins",
    "components",
    "cover",
    "fit",
    "fit_batched",
    "load",
    "register",
    "solve",
    "violations",
]
