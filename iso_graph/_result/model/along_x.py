"""A model on one x as functions of x: a curve for each quantile, and the edges of its band."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from iso_graph._base.arrays import NEVER, NONE, Array, absent, blank
from iso_graph._base.bin_options import BinOptions
from iso_graph._base.errors import InputError
from iso_graph._base.option_values import choice
from iso_graph._base.options import METHODS, Options
from iso_graph._base.workers import Workers
from iso_graph._result.model.line import Line, LinePlaces, Located, Ruler
from iso_graph._result.model.points import bin_numbers, centres_of, values_of


def checked_method(method: str | None, options: Options) -> str:
    """Validate `method` for a model, and return 'linear', 'step' or 'centred'. None means the model's default."""
    if method is None:
        return "step" if isinstance(options, BinOptions) else "linear"
    method = choice("method", method, METHODS).replace("centered", "centred")
    if isinstance(options, BinOptions):
        if method != "step":
            raise InputError(f"method={method!r} is not built for bins, which always step. Leave it out")
        return method
    if method != "linear" and len(options.x) > 1:
        raise InputError(
            f"method={method!r} is for one x. With several, the prediction is the mean of the nearest bounds"
        )
    if method == "centred" and not options.x:
        raise InputError("method='centred' is for one x. On a graph, the prediction is the node's own value")
    return method


def edge_table(edge: Array, opens: Array, is_upper: bool, options: Options) -> Array:
    """Return three rows, with an edge of the band just before, at and just after each knot.

    `edge` follows the knots, and `opens` marks each group's first. Between two knots the edge takes the safer of their
    values. Beyond a group's ends it has no bound on the side to which the curve may go on.
    """
    unbounded = NEVER if edge.dtype.kind == "i" else is_upper if options.is_squared else np.inf if is_upper else -np.inf
    if is_upper != bool(options.decreasing):  # the safer value is the one at the next knot
        return np.stack([edge, edge, np.where(np.roll(opens, -1), unbounded, np.roll(edge, -1))])
    return np.stack([np.where(opens, unbounded, np.roll(edge, 1)), edge, edge])


class AlongX:
    """The curves of one model. Each method takes places of the same type and unit as `knots`, those of its points."""

    def __init__(
        self, points: pa.Table, options: Options, method: str, knots: LinePlaces, ruler: Ruler, workers: Workers
    ) -> None:
        self.options, self.method, self.ruler = options, method, ruler
        groups = int(knots.group.max()) + 1
        self.line = line = Line(knots, groups, workers)
        self.fits = [fit[line.point] for fit in values_of(points, options, options.fitted_names) + bin_numbers(points)]
        opens = np.diff(line.knots.group, prepend=NONE) != 0
        self.edges = [
            edge_table(edge[line.point], opens, k % 2 == 1, options)
            for k, edge in enumerate(values_of(points, options, options.band_names))
        ]
        self.through_centres: list[tuple[Line, Array]] = []  # per quantile: a line of centres, and the fit at each
        for fit, centres in zip(self.fits, centres_of(points, options) if method == "centred" else (), strict=False):
            centred = Line(LinePlaces.of_doubles(centres[line.point], line.knots.group), groups, workers)
            self.through_centres.append((centred, fit[centred.point]))

    def locate(self, places: LinePlaces) -> Located:
        return self.line.locate(places, step=self.method != "linear")

    def curve(self, which: int, places: LinePlaces, located: Located) -> Array:
        """Return the curve of one quantile, without regard to the others."""
        if self.method != "centred":
            return located.blend(self.fits[which])
        line, values = self.through_centres[which]
        offsets = self.ruler.offsets(places, self.line.knots.at(self.line.start[:-1][places.group]))
        return line.locate(LinePlaces.of_doubles(offsets, places.group)).blend(values)

    def edge(self, which: int, places: LinePlaces, located: Located) -> Array:
        """Return one of `Options.band_names`, without regard to the curve."""
        knot, table = self.line.knots.keys[located.left], self.edges[which]
        side = (places.keys >= knot).astype(np.int8) + (places.keys > knot)
        return np.where(located.left == NONE, blank(1, table.dtype), table[side, located.left])

    def predict(self, places: LinePlaces) -> list[Array]:
        """Return each of `prediction_names`. No two curves cross, and each lies within its band."""
        located = self.locate(places)
        curves = [self.curve(which, places, located) for which in range(len(self.fits))]
        for lower, upper in pairwise(np.argsort(self.options.quantiles)):
            np.maximum(curves[upper], curves[lower], out=curves[upper])
        edges = [self.edge(which, places, located) for which in range(len(self.edges))]
        for curve, low, high in zip(curves, edges[::2], edges[1::2], strict=False):
            np.minimum(low, curve, out=low)
            np.maximum(high, curve, out=high, where=~absent(high))
        return curves + edges
