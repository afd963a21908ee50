"""Fits the nodes of a label along relationships, through the official neo4j driver, and writes the result back."""

from collections.abc import Sequence
from typing import Unpack

import neo4j

import iso_graph as iso
from iso_graph._base.errors import InputError
from iso_graph._base.keywords import PropertyKeywords
from iso_graph._base.workers import Workers
from iso_graph.integrations._bolt import GraphJob, open_session

__all__ = ["fit"]


def fit(
    driver: neo4j.Driver,
    nodes: str,
    relationships: str | Sequence[str],
    *,
    database: str | None = None,
    write: bool = False,
    replace: bool = False,
    threads: int | None = None,
    progress: bool | None = None,
    **options: Unpack[PropertyKeywords],
) -> iso.Fit:
    """Fit the properties of `nodes`, so that (a)-[:relationships]->(b) has fitted[a] <= fitted[b].

    Takes the options of `iso.fit`, except those that give an order. The ids are element ids, in the column `node`.
    A node that lacks `y` is unobserved.

    Args:
        driver: a `neo4j.Driver`.
        nodes: a label.
        relationships: a relationship type, or a list of them. Only those between two of `nodes` count.
        database: by default, the user's home database.
        write: store the new columns as properties. Reading and writing are one transaction.
        replace: let a new column take the place of a property that exists.
    """
    if not isinstance(driver, neo4j.Driver):
        raise InputError(f"driver must be a neo4j.Driver, not {type(driver).__name__}")
    job = GraphJob.of(nodes, relationships, options, write, replace)
    with Workers(threads, progress) as workers, open_session(driver, database, write) as session:
        result: iso.Fit = (session.execute_write if write else session.execute_read)(job.run, workers)
    return result
