"""A real Bolt server on loopback, for the benchmark and the tests: ArcadeDB, in a process of its own."""

import contextlib
import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

AUTH = ("root", "a-throwaway-password")
DATABASES = ("graph", "other")  # the first is the default


def free_port() -> int:
    """Return a port of loopback on which nothing listens."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextlib.contextmanager
def bolt_server() -> Iterator[str]:
    """Run a server with empty databases during the block, and yield its address."""
    port = free_port()
    with tempfile.TemporaryDirectory() as folder, open(f"{folder}/output", "w+") as log:
        command = [sys.executable, __file__, str(port)]
        with subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log) as server:
            try:
                assert server.stdout is not None
                if not any(line.strip().endswith(b"ready") for line in server.stdout):
                    log.seek(0)
                    raise RuntimeError(f"the Bolt server did not start: {log.read()}")
                yield f"bolt://127.0.0.1:{port}"
            finally:
                server.kill()


def load(driver: Any, properties: Mapping[str, Iterable[Any]], arcs: Sequence[Sequence[int]]) -> None:
    """Create a Term for each row of `properties`, and an IS_A for each pair of row numbers in `arcs`."""
    rows = [dict(zip(properties, row, strict=True)) for row in zip(*properties.values(), strict=True)]
    create = "UNWIND $rows AS row CREATE (n:Term) SET n += row RETURN elementId(n)"
    ids = [name for (name,) in driver.execute_query(create, rows=rows).records]
    ends = "MATCH (a) WHERE elementId(a) = row[0] MATCH (b) WHERE elementId(b) = row[1]"
    rows_of_ends = [[ids[lower], ids[upper]] for lower, upper in arcs]
    driver.execute_query(f"UNWIND $rows AS row {ends} CREATE (a)-[:IS_A]->(b)", rows=rows_of_ends)


def _serve(port: int) -> None:
    """Serve from the working folder until standard input closes, as it does if the parent dies."""
    from arcadedb_embedded import create_server

    config = {
        "host": "127.0.0.1",
        "http_port": free_port(),
        "bolt_port": port,
        "bolt_defaultDatabase": DATABASES[0],
        "server_plugins": "Bolt:com.arcadedb.bolt.BoltProtocolPlugin",
    }
    with create_server(".", root_password=AUTH[1], config=config) as server:
        for name in DATABASES:
            server.create_database(name)
        print("ready", flush=True)
        os.dup2(2, 1)  # nobody reads the pipe from now on
        sys.stdin.read()


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
