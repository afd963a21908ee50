"""A saved model: one Parquet file of points, with its options in the metadata. See docs/model-format.md."""

import hashlib
import json
import os
from typing import Any, NamedTuple

import pyarrow as pa

from iso_graph._base.errors import InputError, shown
from iso_graph._base.options import Options
from iso_graph._io.duck import first_line
from iso_graph._io.formats import read_back_parquet
from iso_graph._io.staging import Staging

FORMAT_VERSION = 1
_KEY = b"iso_graph_model"


class Stored(NamedTuple):
    points: pa.Table
    options: Options
    loss: float
    gap: float


def _checksum(header: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(header, sort_keys=True).encode()).hexdigest()


def _for_prediction(options: Options) -> dict[str, Any]:
    """A node's value is looked up, so where its order came from is left out. Earlier releases then read the file."""
    kept = {name: value for name, value in options.keywords().items() if name not in ("parent", "separator")}
    return kept if options.x else {**kept, "decreasing": ()}


def write_model(path: str | os.PathLike[str], model: Stored, staging: Staging) -> None:
    import pyarrow.parquet as pq

    header = {
        "format_version": FORMAT_VERSION,
        "options": _for_prediction(model.options),
        "rows": len(model.points),
        "loss": model.loss,
        "gap": model.gap,
    }
    points = model.points.replace_schema_metadata({_KEY: json.dumps({**header, "checksum": _checksum(header)})})
    with staging.file(path) as temporary:
        try:
            pq.write_table(points, temporary, compression="zstd", write_page_checksum=True)
        except pa.ArrowNotImplementedError as error:
            raise InputError(f"a column of this model cannot be stored as Parquet ({error}). Cast it") from None
        read_back_parquet(temporary, len(points))


def read_model(path: str | os.PathLike[str]) -> Stored:
    import pyarrow.parquet as pq

    name, path = shown(os.fspath(path)), os.path.expanduser(path)
    if not os.path.isfile(path):
        raise InputError(f"there is no model file {name}")
    try:
        with pq.ParquetFile(path, page_checksum_verification=True) as file:
            text = (file.metadata.metadata or {}).get(_KEY)
            if text is None:
                raise InputError(f"{name} is Parquet, but not a model saved by Fit.save or --save-model")
            header = json.loads(text)
            if header["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {header['format_version']}, from a newer iso-graph. "
                    f"This one reads up to version {FORMAT_VERSION}: upgrade it"
                )
            points = file.read().replace_schema_metadata()
        if header.pop("checksum") != _checksum(header):
            raise ValueError("its metadata does not match its checksum")
        options = Options.of(header["options"])
        if len(points) != header["rows"] or points.column_names != options.place_names + options.fitted_names:
            raise ValueError("its rows or columns are not those that its metadata lists")
        if any(points[column].type != pa.float64() or points[column].null_count for column in options.fitted_names):
            raise ValueError("a fitted value is missing")
        points.validate(full=True)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{name} is damaged, or not a saved model: {first_line(error)}") from None
    return Stored(points, options, header["loss"], header["gap"])
