"""The Neo4j integration, against a Bolt server on loopback."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import iso_graph as iso
from benchmarks.bolt_server import AUTH, bolt_server, load
from benchmarks.measure import Line, agree, race, slower
from benchmarks.workloads import graph

_NODES, _BATCH = 100_000, 10_000
_WRITE = "UNWIND $rows AS row MATCH (n:Term) WHERE elementId(n) = row[0] SET n.fitted = row[1]"


def bolt(seed: int) -> Iterator[Line]:
    """100,000 nodes behind Bolt, beside the driver's bare reads and write of the same values"""
    import neo4j

    from iso_graph.integrations.neo4j import fit

    y, edges = graph("deep", _NODES, seed)[:2]
    with bolt_server() as address, neo4j.GraphDatabase.driver(address, auth=AUTH) as driver:
        load(driver, {"y": y.tolist()}, edges.tolist())
        ours = partial(fit, driver, "Term", "IS_A", y="y", write=True, replace=True, progress=False)
        result = ours()
        agree(result.loss, iso.solve(y, edges).loss)
        rows = [[row["node"], row["fitted"]] for row in result.table.to_pylist()]

        def bare(transaction: Any) -> None:
            list(transaction.run("MATCH (n:Term) RETURN elementId(n), n.y"))
            list(transaction.run("MATCH (a:Term)-[:IS_A]->(b:Term) RETURN elementId(a), elementId(b)"))
            for start in range(0, len(rows), _BATCH):
                transaction.run(_WRITE, rows=rows[start : start + _BATCH]).consume()

        with driver.session(fetch_size=_BATCH) as session:
            seconds, _ = race(ours, partial(session.execute_write, bare), warm=False)
    yield slower(f"fit and write back, {len(edges):,} relationships", seconds[0], "the driver alone", seconds[1], 1.5)
