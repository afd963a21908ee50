"""The stated limits, and the check that memory is there before it is taken."""

import contextlib
from pathlib import Path

from iso_graph._base.errors import InputError

MAX_ROWS = 500_000_000  # also of nodes. Indices have 32 bits, and rendezvous.py takes two of them for a tag
MAX_EDGES = 500_000_000
MAX_POINTS = 130_000_000  # distinct points, in an order of three or more columns
MAX_COLUMNS = 32
MAX_QUANTILES = 999
MAX_BAND_WEIGHT = 1_000_000_000_000  # of a group with a band, whose binomial tails are worked out in doubles
MAX_BINS = 1_000
MAX_SPECIAL = 100  # special values of x, for bins
MAX_BATCHES = 1_000  # of a call in SQL, each of which scans the table
MAX_PATH_PARTS = 1_000  # in one path, since its prefixes take memory as the square of its length
MAX_EXACT_ROWS = 500  # in a component, other than a chain, that is solved again in unbounded integers
MAX_PAPER_NODES = 2_000
MAX_PAPER_SIZE = 4_000_000  # nodes times edges, for engine='paper', each of whose steps may search the whole graph
MAX_EXPORT_POINTS = 200_000  # of a model that is written as SQL
MAX_EXPORT_BOX_POINTS = 10_000  # likewise with several x, where each new row meets every point of its group
MAX_EXPORT_QUANTILES = 100  # SQLite's functions take few more arguments
MAX_EXPORT_CENTRED_QUANTILES = 20  # each one's SQL repeats that of all below it, and is long
MAX_LINE_BYTES = 16_000_000  # in a text file
MAX_FILE_COLUMNS = 16_384  # in a text file or a worksheet; as many as Excel has
MAX_SHEET_BYTES = 2_000_000_000  # of a worksheet, or any other part of a workbook, once unzipped
MAX_SHEET_CELLS = 50_000_000  # rows that are not empty, times columns that are not empty

# Peak bytes, rounded up from benchmarks/.
BYTES_PER_CHAIN_ROW = 60
BYTES_PER_QUANTILE_ROW = 50
BYTES_PER_RULED_ROW = 60  # for bounds, and again for steps
BYTES_PER_NODE = 220
BYTES_PER_EDGE = 32

_NEGLIGIBLE = 64 << 20  # bytes that are taken without asking how many are free
SPLIT_ADVICE = "Add `by`, or fit in batches with iso.fit_batched, --memory-limit or, in SQL, batches := 16"
ROUND_ADVICE = "Round a column so that more rows tie, drop a column, or add `by`"


def require_count(count: int, limit: int, what: str, advice: str) -> None:
    if count > limit:
        raise InputError(f"{count:,} {what} are past the limit of {limit:,}. {advice}")


def require_memory(needed: float, what: str, advice: str, allowance: int | None = None) -> None:
    """Refuse work that would not fit the allowance, or the memory that is free."""
    if allowance is not None and needed > allowance:
        raise InputError(
            f"{what} needs about {size_text(needed)}, but the memory limit leaves {size_text(allowance)}. {advice}"
        )
    if needed > _NEGLIGIBLE and needed > (free := free_memory()):
        raise InputError(f"{what} needs about {size_text(needed)} of memory, and {size_text(free)} is free. {advice}")


def require_graph(nodes: int, edges: int, what: str, advice: str, allowance: int | None) -> None:
    """Refuse a graph that has too many nodes or edges, or that would not fit in memory."""
    require_count(nodes, MAX_ROWS, f"nodes in {what}", advice)
    require_count(edges, MAX_EDGES, f"edges in {what}", advice)
    require_memory(nodes * BYTES_PER_NODE + edges * BYTES_PER_EDGE, what, advice, allowance)


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.1f} MB"


def free_memory() -> int:
    """Return the free bytes: the least of what the machine, the container and the address-space limit leave."""
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(file).read_text()) - used.rss)
    if hasattr(psutil, "RLIMIT_AS") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(limit - used.vms)
    return max(0, min(free))
