"""What is needed to predict, apart from the rows that it was fitted to."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pyarrow as pa

from iso_graph._base.arrow import with_columns
from iso_graph._base.bin_options import options_of, prediction_names
from iso_graph._base.keywords import DialectName, MethodName
from iso_graph._base.names import refuse_clashes
from iso_graph._base.options import RULES, Options, name_file_as_output
from iso_graph._base.workers import Workers
from iso_graph._io.read_options import Reading
from iso_graph._io.sources import Source, read_table
from iso_graph._io.write.overwrites import InputFiles, is_among, overwrite_error
from iso_graph._io.write.staging import Staging, staged
from iso_graph._result import display
from iso_graph._result.model.curve import curve_table, require_one_x
from iso_graph._result.model.inverse import invert
from iso_graph._result.model.predict import predict
from iso_graph._result.model.storage import Stored, is_saved_model, read_model, write_model
from iso_graph._result.model.targets import as_rows, for_every_group, given_values, inverse_names, target_options


class Model:
    """A fit without its rows, as `iso.load` returns it.

    Attributes:
        loss: the optimal loss on the training rows, summed over groups and quantiles.
        gap: how far the loss may be above the least. It is 0 but for the rounding of weights and of doubles, which
            for means leaves such values as 1e-33.
    """

    __module__ = "iso_graph"
    _inputs = InputFiles()  # which `save` must not replace

    def __init__(self, stored: Stored) -> None:
        self._points, self._options, self.loss, self.gap = stored
        self._threads: int | None = None

    def predict(
        self,
        new_rows: Source,
        *,
        method: MethodName | None = None,
        output: str | None = None,
        con: Any = None,
        read_options: Mapping[str, Any] | None = None,
    ) -> pa.Table:
        """Return `new_rows` plus the fitted columns. A row of an unseen group or node gets NULL.

        For one x and no groups, `new_rows` may be just the values of x: a list, an array, or one number or time.

        With one x, `method` is 'linear' (the default) or 'step' between the training points, or 'centred' for a line
        through the centre of each level stretch. All are flat beyond their last point. A fit with `confidence` adds its
        band too. Bins always step, and add the column `bin`.

        >>> import iso_graph as iso
        >>> fit = iso.fit({"x": [0, 2], "y": [0, 10]}, y="y", x="x")
        >>> fit.predict([1, 5])["fitted"].to_pylist()
        [5.0, 10.0]
        """
        if isinstance(output, str):
            name_file_as_output(output, self._options.y)
        new_rows = as_rows(new_rows, self._options)
        return self._predict(read_table(new_rows, con, self._reading(Reading.of(read_options))), method, output)

    def _reading(self, reading: Reading) -> Reading:
        """Return how to read new rows, which need no y, weight or rules."""
        return reading.for_data(replace(self._options, y=None, weight=None, **dict.fromkeys(RULES)))  # type: ignore[arg-type]

    def _predict(self, new: pa.Table, method: str | None, output: str | None) -> pa.Table:
        named = self._named(output)
        refuse_clashes(prediction_names(named), new.column_names, named.output)
        with Workers(self._threads) as workers:
            values = predict(self._points, self._options, new, method, workers)
        return with_columns(new, dict(zip(prediction_names(named), values, strict=True)))

    def _named(self, output: str | None) -> Options:
        """Return the options with `output`, if it is given, as the name of the fitted column."""
        return self._options if output is None else options_of({**self._options.keywords(), "output": output})

    def inverse(
        self,
        targets: Any,
        method: MethodName | None = None,
        *,
        output: str | None = None,
        con: Any = None,
        read_options: Mapping[str, Any] | None = None,
    ) -> pa.Table:
        """Return `targets` plus the least x, within the training range, at which the prediction reaches each value.

        `targets` is a table with the group columns and a column named as y. Or it is one value or a list, which is
        asked of every group. The new column is named as x, or `output`, and is NULL where the value is never reached.
        With a band, `<x>_low` and `<x>_high` say where its edges reach the value; NULL there means no bound.

        >>> import iso_graph as iso
        >>> iso.fit({"dose": [0, 4], "y": [0, 8]}, y="y", x="dose").inverse([2, 9]).to_pylist()
        [{'y': 2, 'dose': 1.0}, {'y': 9, 'dose': None}]
        """
        return self._inverse(self._targets(targets, con, Reading.of(read_options)), method, output)

    def _targets(self, targets: Any, con: Any, reading: Reading) -> pa.Table:
        inverse_names(self._options, None)
        if (values := given_values(targets)) is not None:
            return for_every_group(self._points, self._options, values)[1]
        return read_table(targets, con, reading.for_data(target_options(self._options)))

    def _inverse(self, targets: pa.Table, method: str | None, output: str | None) -> pa.Table:
        names = inverse_names(self._options, output)
        refuse_clashes(names, targets.column_names, output or self._options.x[0])
        with Workers(self._threads) as workers:
            columns = invert(self._points, self._options, targets, method, workers)
        return with_columns(targets, dict(zip(names, columns, strict=True)))

    @property
    def curve(self) -> pa.Table:
        """The fit on one x as a table: a row per interval, with the group columns, `x_from`, `x_to` and the fits.

        An interval holds `x_from` but not `x_to`, and NULL is unbounded. Joining new rows to their intervals gives
        the same values as `predict(method='step')`. Bins add `bin` and `special`, on which the join must match too.

        >>> import iso_graph as iso
        >>> iso.fit({"x": [1, 2, 3], "y": [5, 5, 8]}, y="y", x="x").curve.to_pylist()
        [{'x_from': None, 'x_to': 3, 'fitted': 5.0}, {'x_from': 3, 'x_to': None, 'fitted': 8.0}]
        """
        require_one_x(self._options)
        return curve_table(self._points, self._options)

    def to_sql(
        self,
        table: str = "new_rows",
        dialect: DialectName = "duckdb",
        method: MethodName | None = None,
        *,
        output: str | None = None,
    ) -> str:
        """Return one SELECT that gives the rows of `table` plus what `predict` would add, and needs no Python.

        `dialect` is 'duckdb', 'postgres' or 'sqlite'.

        >>> import duckdb, iso_graph as iso
        >>> query = iso.fit({"x": [0, 2], "y": [0, 10]}, y="y", x="x").to_sql("sizes")
        >>> duckdb.connect().execute("CREATE TABLE sizes AS SELECT 1 AS x").sql(query).fetchall()
        [(1, 5.0)]
        """
        from iso_graph._result.model.export.query import export

        named = self._named(output)
        refuse_clashes(prediction_names(named), named.place_names, named.output)
        return export(self._points, self._options, prediction_names(named), table, dialect, method)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, atomically, as one Parquet file that `iso.load` and `iso_predict` read.

        The file holds points and fitted values, not the rows. A name that ends like another format, such as `.csv`,
        gets a warning. It refuses to replace a file that the data or the edges were read from.
        """
        if is_among(path, self._inputs) and not is_saved_model(path):
            raise overwrite_error(path, "it is an input of this fit")
        with staged() as staging:
            self._stage(path, staging)

    def _stage(self, path: str | os.PathLike[str], staging: Staging) -> None:
        write_model(path, Stored(self._points, self._options, self.loss, self.gap), staging)

    def __repr__(self) -> str:
        return f"Model of {display.describe(self._options)}: {len(self._points):,} points, loss {self.loss:.12g}"


def load_model(path: str | os.PathLike[str]) -> Model:
    """Open a model that `Fit.save` wrote. A damaged file, or one from a newer version, is an InputError."""
    return Model(read_model(path))
