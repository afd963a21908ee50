"""Runs each case beside its peer, checks that the losses agree, and records peak memory."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks import bands, bins, bolt, columns, commands, engine, means, proofs, queries, report, rules, tables

SUITES = {
    suite.__name__: suite
    for suite in (
        *(engine.cuts, engine.solvers, engine.scaling, engine.threads, engine.hard),
        *(columns.columns, columns.quantiles, means.means, bands.bands, queries.groups, queries.csv, queries.batches),
        *(tables.edges, tables.graphs, tables.predict, rules.rules, rules.blame, proofs.verify),
        *(bins.bins, commands.startup, commands.batched, bolt.bolt),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"any of {', '.join(SUITES)}; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-write", action="store_true", help="leave docs/performance.md and its plot as they are")
    arguments = parser.parse_args()
    if unknown := set(arguments.suites) - set(SUITES):
        parser.error(f"there is no suite {', '.join(sorted(unknown))}")
    for name in arguments.suites or SUITES:
        # A process each, so that no suite inherits another's memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            lines = process.submit(report.run_suite, SUITES[name], arguments.seed).result()
        if not arguments.no_write:
            report.write_table(name, lines)
            report.write_machine(arguments.seed)
            if name == "scaling":
                report.draw_scaling(arguments.seed)


if __name__ == "__main__":
    main()
