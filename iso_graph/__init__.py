"""Exact weighted median and quantile isotonic regression on any partial order, with a proof of optimality."""

from iso_graph._batched.run import fit_batched
from iso_graph._errors import InputError, IsoGraphError, IsoGraphWarning, VerificationError
from iso_graph._fit import fit, violations
from iso_graph._relations import components, cover
from iso_graph._result.fit import Fit
from iso_graph._result.model import Model
from iso_graph._result.model import load_model as load
from iso_graph._solve import Solution, solve
from iso_graph._sql.register import register
from iso_graph._version import __version__ as __version__

__all__ = [
    "Fit",
    "InputError",
    "IsoGraphError",
    "IsoGraphWarning",
    "Model",
    "Solution",
    "VerificationError",
    "components",
    "cover",
    "fit",
    "fit_batched",
    "load",
    "register",
    "solve",
    "violations",
]
