"""`iso-graph fit bolt://HOST:PORT`: a fit of the graph in a database."""

import os
import re
from argparse import Namespace

from iso_graph._base.errors import InputError, IsoGraphError
from iso_graph._base.workers import Workers
from iso_graph._cli.arguments import flag_of, given_options
from iso_graph._cli.outputs import SOURCES, checked_sink, outputs, say, stage_fit, write_summary
from iso_graph._cli.signals import ignore_stops
from iso_graph._io.read_options import Reading
from iso_graph._result import display

_SCHEME = r"(?i)(bolt|neo4j)(\+ssc|\+s)?://"
_ADDRESS = re.compile(_SCHEME + r"([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?/?")


def names_server(arguments: Namespace) -> bool:
    """Return whether the command is a fit of a graph database, and refuse its address or its flags anywhere else.

    No message repeats an address, in which a user may have put a password.
    """
    given = vars(arguments)
    servers = [name for name in (*SOURCES, "output", "database") if re.match(_SCHEME, given.get(name) or "")]
    if servers and (arguments.command, servers) != ("fit", ["data"]):
        raise InputError("a Bolt address serves only as the DATA of fit")
    for name in ("nodes", "relationships", "write"):
        if given.get(name) and not servers:
            raise InputError(f"{flag_of(name)} is for a graph database: give bolt://HOST:PORT as the data")
    return bool(servers)


def fit_server(arguments: Namespace) -> int:
    """Fit the graph, and write the outputs. The transaction commits only once they are all staged.

    It is not retried, since rows may have gone to standard output.
    """
    _check_flags(arguments)
    try:
        import neo4j
    except ImportError:
        raise IsoGraphError("a Bolt address needs the neo4j extra of iso-graph: pip install neo4j") from None
    from iso_graph.integrations._bolt import GraphJob, open_session

    options = given_options(arguments)
    job = GraphJob.of(arguments.nodes, arguments.relationships, options, arguments.write, arguments.replace)
    sink = checked_sink(arguments, graph=True)
    password = os.environ.get("NEO4J_PASSWORD")
    login = None if password is None else (os.environ.get("NEO4J_USERNAME", "neo4j"), password)
    with (
        outputs() as staging,
        Workers(arguments.threads, False if arguments.quiet else None) as workers,
        neo4j.GraphDatabase.driver(arguments.data, auth=login) as driver,
        open_session(driver, arguments.database, job.write) as session,
    ):
        transaction = session.begin_transaction()
        result = job.run(transaction, workers)
        stage_fit(arguments, result, sink, staging, workers)
        if arguments.summary:
            write_summary(arguments.summary, result.summary, result._options, staging)
        ignore_stops()
        transaction.commit()
    if not arguments.quiet:
        say("\n".join(filter(None, [display.headline(result.summary, result._options), result._note])))
    return 0


def _check_flags(arguments: Namespace) -> None:
    """Refuse an address with more than a host and a port, and the flags that do not go with a graph database."""
    address = _ADDRESS.fullmatch(arguments.data)
    if address is None or int((address[4] or ":0")[1:]) >= 1 << 16:
        raise InputError("give the address as bolt://HOST:PORT, and the login in NEO4J_USERNAME and NEO4J_PASSWORD")
    if arguments.nodes is None or arguments.relationships is None:
        raise InputError("a graph database needs --nodes and --relationships: a label, and a relationship type")
    for name in ("edges", "memory_limit", "certificate", *Reading.settings()):
        if vars(arguments)[name] is not None:
            raise InputError(f"{flag_of(name)} does not apply to a graph database")
    if arguments.into is not None and arguments.out is None:
        raise InputError("--into needs --out here, since --database names the graph's database")
