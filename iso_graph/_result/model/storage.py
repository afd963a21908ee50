"""A saved model: one Parquet file of points, with its options in the metadata. See docs/model-format.md."""

import hashlib
import json
import os
import re
from typing import Any, NamedTuple

import pyarrow as pa

from iso_graph._base.arrow import with_columns
from iso_graph._base.bin_options import BinOptions, options_of
from iso_graph._base.clock import Clock
from iso_graph._base.errors import InputError, shown, warn
from iso_graph._base.options import RULES, Options
from iso_graph._io.duck import first_line
from iso_graph._io.write.formats import read_back_parquet
from iso_graph._io.write.staging import Staging
from iso_graph._result.model.points import BIN, centre_names, clock_of

FORMAT_VERSION = 3
_KEY = b"iso_graph_model"
_OTHER_FORMATS = (
    r"\.((csv|tsv|txt|json|jsonl|ndjson)(\.(gz|bz2|xz|zst|zip))?|xlsx?|xlsm|ods|arrows?|ipc|feather|duckdb|ddb|db"
    r"|sqlite3?|sql|graphml|gml|xml|html|ya?ml|pkl|pickle|joblib|np[yz]|onnx|png|svg|pdf|jpe?g)$"
)
_SINCE_VERSION_2 = (*RULES, "loss")
_SINCE_VERSION_3 = ("confidence", "fill")


class Stored(NamedTuple):
    """The contents of a model file."""

    points: pa.Table
    options: Options
    loss: float
    gap: float


def _checksum(header: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(header, sort_keys=True).encode()).hexdigest()


def _for_prediction(options: Options) -> dict[str, Any]:
    """Return the options to save, without those that prediction does not need, so that earlier releases can read them.

    A node's value is looked up, so where its order came from is left out. So are the options that are newer than format
    version 1, if they have their defaults.
    """
    kept = {name: value for name, value in options.keywords().items() if name not in ("parent", "separator")}
    kept["loss"] = "squared" if options.is_squared else None
    newer = _SINCE_VERSION_2 + _SINCE_VERSION_3
    kept = {name: v for name, v in kept.items() if name not in newer or v != getattr(Options, name)}
    return kept if options.x else {**kept, "decreasing": ()}


def _storable_times(points: pa.Table, options: Options) -> tuple[str, pa.Table]:
    """Return a word for the type of the fitted times, and the points with those in a type that Parquet holds.

    Parquet has no intervals and no seconds, so the header keeps the word for `_restored_times`.
    """
    clock = clock_of(points, options)
    assert clock is not None
    if not pa.types.is_interval(clock.kind):
        return getattr(clock.kind, "unit", str(clock.kind)), points
    durations = Clock(pa.duration("us"), clock.tick)
    return "interval", with_columns(
        points, {n: durations.column(clock.ticks(points[n], n)) for n in options.predicted_names}
    )


def _restored_times(points: pa.Table, options: Options, was: str | None) -> pa.Table:
    """Give fitted times back the type that they had before saving. `was` is the word from `_storable_times`."""
    kind = points[options.fitted_names[0]].type
    if was == "interval":
        kind = pa.month_day_nano_interval()
    elif was == "s" and not pa.types.is_duration(kind):
        kind = pa.time32("s") if pa.types.is_time(kind) else pa.timestamp("s", kind.tz)
    elif was == str(pa.date64()):
        kind = pa.date64()
    if (clock := Clock.of(kind)) is None:
        return points
    return with_columns(
        points, {name: clock.column(clock.bound(points[name], False, name)) for name in options.predicted_names}
    )


def _check_name(path: str | os.PathLike[str]) -> None:
    """Warn if the name of a model file ends as another format's does.

    Parquet under the name of another format would mislead whatever opens it next. `iso.load` opens it even so.
    """
    if ending := re.search(_OTHER_FORMATS, os.fspath(path), re.I):
        warn(
            f"a model is always saved as Parquet, though this name ends in {shown(ending[0])}. End it in .parquet. "
            "For a table that other programs read, write the curve; for SQL, use to_sql (iso-graph export)"
        )


def write_model(path: str | os.PathLike[str], model: Stored, staging: Staging) -> None:
    """Stage a model as a Parquet file with checksums, in the earliest format version that can hold it."""
    import pyarrow.parquet as pq

    _check_name(path)
    options, times = _for_prediction(model.options), clock_of(model.points, model.options) is not None
    needs_2 = times or model.options.chooses_direction or any(name in options for name in _SINCE_VERSION_2)
    needs_3 = not {BIN, *centre_names(model.options)}.isdisjoint(model.points.column_names)
    header: dict[str, Any] = {
        "format_version": 3
        if needs_3
        else 2
        if needs_2
        else 1,  # the earliest that holds it, which the most releases can open
        "options": options,
        "rows": len(model.points),
        "loss": model.loss,
        "gap": model.gap,
    }
    points = model.points
    if times:
        header["time"], points = _storable_times(points, model.options)
    points = points.replace_schema_metadata({_KEY: json.dumps({**header, "checksum": _checksum(header)})})
    with staging.file(path) as temporary:
        try:
            pq.write_table(points, temporary, compression="zstd", write_page_checksum=True)
        except pa.ArrowNotImplementedError as error:
            raise InputError(f"a column of this model cannot be stored as Parquet ({error}). Cast it") from None
        read_back_parquet(temporary, len(points))


def is_saved_model(path: str | os.PathLike[str]) -> bool:
    import pyarrow.parquet as pq

    try:
        metadata = pq.read_metadata(os.path.expanduser(path)).metadata or {}
    except (OSError, pa.ArrowException):
        return False
    return _KEY in metadata


def _check_points(points: pa.Table, options: Options, rows: int, version: int) -> None:
    """Raise ValueError unless a file's table is what its header says."""
    more = [] if version < 3 else [BIN] if isinstance(options, BinOptions) else centre_names(options)
    if len(points) != rows or points.column_names != options.place_names + options.predicted_names + more:
        raise ValueError("its rows or columns are not those that its metadata lists")
    for name in options.predicted_names:
        is_time = version > 1 and Clock.of(points[name].type) is not None
        may_be_null = is_time and name in options.band_names
        if (points[name].null_count and not may_be_null) or not (is_time or points[name].type == pa.float64()):
            raise ValueError("a fitted value is missing")
    if isinstance(options, BinOptions) and (points[BIN].null_count or points[BIN].type != pa.int64()):
        raise ValueError("the number of a bin is missing")
    points.validate(full=True)


def read_model(path: str | os.PathLike[str]) -> Stored:
    """Read and validate a model file. A missing or damaged file, or one in a newer format, is an InputError."""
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
        options = options_of(header["options"])
        _check_points(points, options, header["rows"], header["format_version"])
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError, pa.ArrowException) as error:
        raise InputError(f"{name} is damaged, or not a saved model: {first_line(error)}") from None
    return Stored(_restored_times(points, options, header.get("time")), options, header["loss"], header["gap"])
