"""The command line's arguments, generated from the options that Python and SQL share."""

import argparse
import csv
import re
import sys
from collections.abc import Iterable, Sequence
from dataclasses import fields
from itertools import pairwise
from typing import Any, NoReturn

from iso_graph._api.relations import COVER_OPTIONS
from iso_graph._api.violations import FEWEST
from iso_graph._base.bin_options import NOT_FOR_BINS, OF_BINS, BinOptions
from iso_graph._base.errors import InputError, printable, shown, warn
from iso_graph._base.names import folded, matches
from iso_graph._base.options import DIALECTS, EDGES_HELP, METHOD_HELP, METHODS, Options, name_file_as_output
from iso_graph._io.read_options import SHARED_FOOTER, Reading
from iso_graph._version import __version__

_DATA = (
    "a Parquet, Arrow, CSV, xlsx or graph file, a glob, a hive folder, a table in --database, or - for standard input"
)
_KINDS: dict[str, dict[str, Any]] = {
    "name": {"metavar": "COLUMN"},
    "text": {"metavar": "TEXT"},
    "names": {"metavar": "COLUMN", "action": "append"},
    "pair": {"metavar": ("LOWER", "UPPER"), "action": "extend", "nargs": "+"},
    "levels": {"metavar": "COLUMN=LOW,...,HIGH", "action": "append"},
    "quantile": {"metavar": "Q[,Q...]", "action": "append"},
    "share": {"metavar": "P", "type": float},
    "count": {"metavar": "N", "type": int},
    "values": {"metavar": "VALUE[,VALUE...]", "action": "append"},
    "flag": {"action": "store_true", "default": None},
    "rule": {"metavar": "VALUE|COLUMN"},
    "steps": {"metavar": "VALUE|COLUMN|X=VALUE", "action": "append"},
    "choice": {},
}
_EXAMPLES = {
    "fit": """iso-graph fit flights.parquet --y air_time --x distance --by carrier --out fitted.parquet
  iso-graph fit gems.csv --y price --x carat --x cut --levels 'cut=Fair,Good,Ideal'
  iso-graph fit scores.csv --y score --node term --edges ontology.csv --out results.duckdb --into fitted
  iso-graph fit trials.csv --y cured --x dose --loss squared -o means.csv
  iso-graph fit bolt://HOST:7687 --nodes Term --relationships IS_A --y score --write
  iso-graph fit staff.csv --y pay --node id --parent boss
  iso-graph fit ontology.graphml --y score --out fitted.graphml""",
    "verify": """iso-graph verify fitted.parquet --certificate proof.parquet
  iso-graph verify fitted --database results.duckdb --certificate proof.parquet --edges ontology.csv""",
    "sql": """iso-graph sql "FROM iso_fit('flights.parquet', y := 'air_time', x := ['distance'])"
  iso-graph sql --file report.sql --database shop.duckdb --out report.csv""",
    "predict": """iso-graph predict model.parquet tomorrow.csv
  iso-graph predict today.csv tomorrow.csv --y price --x size""",
    "inverse": """iso-graph inverse model.parquet 0.5,0.9
  iso-graph inverse trials.csv 0.5 --y cured --x dose --loss squared --confidence 0.95""",
    "export": """iso-graph export model.parquet --table orders --dialect postgres --out predict.sql
  iso-graph export today.csv --y price --x size --method step""",
    "bins": """iso-graph bins gems.csv --y price --x carat --by cut --max-bins 5 --min-share 0.05
  iso-graph bins loans.csv --y bad --x age --criterion iv --special -999 --save-model age.parquet""",
    "check": "iso-graph check commits.parquet --y time --node id --edges parents.parquet",
    "cover": """iso-graph cover ancestors.parquet --out parents.parquet
  iso-graph cover gems.parquet --x carat --x depth""",
    "plot": "iso-graph plot flights.parquet --y air_time --x distance --quantile 0.1,0.5,0.9 --out fit.png",
}


class _Once(argparse.Action):
    """Stores a flag's value, and refuses a second one, which argparse would let replace the first in silence."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        seen = vars(namespace).setdefault("_seen", set())
        if self.dest in seen:
            parser.error(f"{flag} takes one value, but was given twice")
        seen.add(self.dest)
        setattr(namespace, self.dest, value)


class _Parser(argparse.ArgumentParser):
    """A parser that refuses repeated values, takes more forms of negative value, and keeps its errors printable."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.register("action", None, _Once)
        self._negative_number_matcher = re.compile(r"-(\.?\d|PT?\d|inf$)")  # values, such as -1e3 and -5min

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """Parse the command line. An argument that is not recognized is an error, with a hint for the common slips."""
    parser = build_parser()
    arguments, extra = parser.parse_known_args(_with_blame_closed(sys.argv[1:] if argv is None else argv))
    if extra:
        bare = arguments.command != "sql" and not extra[0].startswith("-")
        hint = ". Repeat a flag to name several columns (--by a --by b), and put a glob in quotes" if bare else ""
        if extra[0].partition("=")[0] == "--output" and "out" in arguments:
            hint = ". To write a file, give --out (or -o)"
        parser.error(f"unrecognized arguments: {' '.join(extra)}{hint}")
    return arguments


def _with_blame_closed(words: Sequence[str]) -> list[str]:
    """Give a bare --blame its value, so that it does not take the name of a file that follows it."""
    return ["--blame=true" if word == "--blame" and after != FEWEST else word for word, after in pairwise([*words, ""])]


def _blame(text: str) -> bool | str:
    """Convert the value of --blame: 'true' becomes True, and other text is left for `Check.of` to validate."""
    return text == "true" or text


def build_parser() -> argparse.ArgumentParser:
    """Build the parser of `iso-graph` and all of its commands."""
    parser = _Parser(
        prog="iso-graph",
        description="Exact monotone medians, quantiles and means on any partial order.",
        epilog="Exit status: 0 done, 1 check or --fail-if-rows found rows, or verify failed, 2 bad usage or input.",
    )
    parser.add_argument("--version", action="version", version=f"iso-graph {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, help: str, **positional: str) -> argparse.ArgumentParser:
        """Add a command with its examples, the common flags, and `positional` arguments given as name=help."""
        sub = commands.add_parser(
            name,
            help=help,
            description=help[0].upper() + help[1:] + ".",
            usage=f"%(prog)s {' '.join(positional).upper() or 'QUERY'} [options]",
            epilog=f"examples:\n  {_EXAMPLES[name]}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        for argument, text in positional.items():
            sub.add_argument(argument, metavar=argument.upper(), help=text)
        sub.add_argument("--database", metavar="FILE", help="the DuckDB database that holds the tables")
        sub.add_argument("--quiet", action="store_true", help="print no summary, progress or notices")
        return sub

    every = list(Options.__dataclass_fields__)
    fit = command("fit", "add the closest monotone values to a table: medians, quantiles or means", data=_DATA)
    output = _add_all(fit, every)
    output.add_argument("--summary", metavar="FILE", help="write the options, loss and a line per group as JSON")
    output.add_argument("--save-model", metavar="FILE", help="write a model for predict, as Parquet")
    output.add_argument("--certificate", metavar="FILE", help="write what verify needs to prove the output, as Parquet")
    fit.add_argument("--memory-limit", metavar="SIZE", help="fit in batches of groups or components, such as 1GB")
    graph = fit.add_argument_group("a graph database (DATA is bolt://HOST:PORT; set NEO4J_USERNAME and NEO4J_PASSWORD)")
    graph.add_argument("--nodes", metavar="LABEL", help="the label of the nodes to fit")
    graph.add_argument("--relationships", metavar="TYPE", action="append", help="a type that leads from lower to upper")
    graph.add_argument("--write", action="store_true", help="store the new columns as properties; see also --replace")

    about = "prove the output of fit optimal, from its certificate; exit 1 if they fail"
    verify = command("verify", about, output="the file that fit wrote, a table in --database, or - for standard input")
    verify.add_argument("--certificate", metavar="FILE", required=True, help="the file from fit --certificate")
    verify.add_argument("--edges", metavar="EDGES", help="the edge table of the fit, if it had one")
    verify.add_argument("--memory-limit", metavar="SIZE", help="check a few groups at a time, such as 1GB")
    _add_input(verify, ())

    sql = command("sql", "run SQL with iso_fit and the other functions available")
    sql.add_argument(
        "query", metavar="QUERY", nargs="?", help="statements; without any, a pipe is read or a prompt opens"
    )
    sql.add_argument("--file", metavar="FILE", help="read the statements from this file")
    sql.add_argument("--all", action="store_true", help="print every result, and not only the last, to a pipe too")
    sql.add_argument("--read-only", action="store_true", help="open --database without write access")
    sql.add_argument("--fail-if-rows", action="store_true", help="exit 1 if the last statement returns any row")
    _add_output(sql)

    model = "a file from --save-model or, with --y, training data"
    predict = command("predict", "add fitted values to new rows", model=model, new_rows=_DATA)
    _add_all(predict, [name for name in every if name != "detail"])
    predict.add_argument("--method", choices=METHODS, help=METHOD_HELP)

    targets = "values of y, such as 0.5,0.9, or a table with the group columns and a column named as y"
    inverse = command("inverse", "find the least x at which the fit reaches each value", model=model, targets=targets)
    _add_all(inverse, [name for name in every if name != "detail"])
    inverse.add_argument("--method", choices=METHODS, help=METHOD_HELP)

    export = command("export", "write a model as one SELECT that predicts without Python", model=model)
    _add_input(export, [name for name in every if name != "detail"])
    export.add_argument("--table", metavar="TABLE", default="new_rows", help="what the query reads (default: new_rows)")
    export.add_argument("--dialect", choices=DIALECTS, default=DIALECTS[0], help="the database (default: duckdb)")
    export.add_argument("--method", choices=METHODS, help=METHOD_HELP)
    export.add_argument(
        "-o", "--out", metavar="FILE", help="a .sql file, written atomically (default: standard output)"
    )

    check = command(
        "check", "list where the data breaks the order or a rule, worst first; exit 1 if it does", data=_DATA
    )
    unused = ("quantile", "solution", "detail", "output", "confidence", "fill")
    _add_all(check, [name for name in every if name not in unused])
    check.add_argument("--tolerance", metavar="VALUE", help="leave out an excess of at most this")
    about = "list instead the rows that an optimal fit moves; with fewest, the least weight of rows to leave out"
    check.add_argument("--blame", action="store", nargs="?", metavar=FEWEST, type=_blame, default=False, help=about)
    _add_all(command("cover", "reduce edges, or the order of --x, to the covering relation", data=_DATA), COVER_OPTIONS)

    bins = command("bins", "find the best few monotone tiers, and list them", data=_DATA)
    output = _add_all(bins, [*every, *OF_BINS])
    output.add_argument("--save-model", metavar="FILE", help="write a model for predict and export, as Parquet")
    output.add_argument("--plot", metavar="FILE", help="draw the bins in a .png, .svg or .pdf file")
    for name in NOT_FOR_BINS:  # each is still parsed, to be refused by name
        bins._option_string_actions[flag_of(name)].help = argparse.SUPPRESS

    plot = command("plot", "draw a fit", data=_DATA)
    _add_input(plot, [name for name in every if name not in ("detail", "output")])
    plot.add_argument("-o", "--out", metavar="FILE", required=True, help="a .png, .svg or .pdf file")
    plot.add_argument("--max-groups", metavar="N", type=int, help="draw the largest N groups")
    plot.add_argument("--max-points", metavar="N", type=int, help="draw at most N rows per group")
    plot.add_argument("--label", metavar="COLUMN", help="name the nodes of a Hasse diagram by this column")
    plot.add_argument("--method", choices=METHODS, default=METHODS[0], help=METHOD_HELP)
    plot.add_argument("--log", action="store_true", help="put the values of y on a log scale")

    about = "compile every kernel now, so that no later run waits"
    build = commands.add_parser("compile", help=about, description=about.capitalize() + ".", allow_abbrev=False)
    build.add_argument("--cpu", metavar="NAME", help="also for another CPU, by LLVM's name: generic, x86-64-v3, ...")
    build.add_argument("--threads", type=int, metavar="N", help="processes to compile in (default: the cores, up to 4)")
    build.add_argument("--quiet", action="store_true", help="print no summary, progress or notices")
    return parser


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def _add_all(parser: argparse.ArgumentParser, names: Iterable[str]) -> Any:
    """Add the flags of both input and output, and return the group of output flags."""
    _add_input(parser, names)
    return _add_output(parser)


def _add_input(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    """Add a flag for each of the options in `names`, the flags for reading files, and --threads."""
    group = parser.add_argument_group("the order and the fit (repeat a flag to name several columns)")
    for option in fields(BinOptions):
        if option.name in names:
            about = option.metadata
            settings = {"choices": about["choices"]} if about["choices"] else _KINDS[about["kind"]]
            if option.name == "decreasing":  # alone, it is Python's True
                settings = {**settings, "nargs": "?", "const": True}
            shows_default = isinstance(option.default, str | float) or about["kind"] == "count"
            default = f" (default: {option.default})" if shows_default else ""
            group.add_argument(flag_of(option.name), help=about["help"] + default, **settings)
            if option.name == "node":
                group.add_argument("--edges", metavar="EDGES", help=EDGES_HELP)
    group = parser.add_argument_group("reading CSV and xlsx (detected unless ambiguous)")
    for name, help in Reading.settings().items():
        repeated: dict[str, Any] = {"action": "append", "metavar": "TEXT"} if name == "missing" else {}
        group.add_argument(flag_of(name), help=help.replace("%", "%%"), **repeated)
    parser.add_argument("--threads", type=int, metavar="N", help="default: all cores")


def _add_output(parser: argparse.ArgumentParser) -> Any:
    """Add the flags that say where a table is written, and return their group."""
    group = parser.add_argument_group("output (by default a table on a terminal, CSV in a pipe)")
    group.add_argument(
        "-o",
        "--out",
        metavar="FILE",
        help="a .parquet, .csv, .tsv, .arrow, .graphml or .duckdb file, written atomically",
    )
    group.add_argument("--into", metavar="TABLE", help="the table to create, in --out or else in --database")
    group.add_argument("--replace", action="store_true", help="let --into replace a table, or --write a property")
    group.add_argument("--raw-csv", action="store_true", help="put no ' before text that a spreadsheet would run")
    return group


def given_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the options of a fit that were given on the command line, in the form that `iso.fit` takes."""
    given = {
        name: value for name in BinOptions.__dataclass_fields__ if (value := vars(arguments).get(name)) is not None
    }
    if len(given.get("edge_columns", ())) == 1:
        given["edge_columns"] = _split(given["edge_columns"][0])
    if True in given.get("decreasing", ()):
        if len(given["decreasing"]) > 1:
            raise InputError("give --decreasing either alone, for the whole order, or with a column each time")
        given["decreasing"] = True
    if "output" in given and "y" not in given:  # with y there is a fit, whose options give the warning
        name_file_as_output(given["output"], None)
    if arguments.command in ("predict", "inverse") and "y" in given and arguments.footer_rows not in (None, "0"):
        warn(SHARED_FOOTER)
    if "levels" in given:
        levels = [_levels(text, given.get("x", ())) for text in given["levels"]]
        if len({folded(name) for name, _ in levels}) < len(levels):
            raise InputError("--levels was given twice for one column. List all of its grades at once")
        given["levels"] = dict(levels)
    if "min_step" in given:
        given["min_step"] = _steps(given["min_step"], given.get("x", ()))
    if "special" in given:
        given["special"] = [value for text in given["special"] for value in _split(text) or [text]]
    if "quantile" in given:
        quantiles = [_quantile(part) for text in given["quantile"] for part in text.split(",")]
        given["quantile"] = quantiles if len(quantiles) > 1 else quantiles[0]
    return given


def _split(text: str) -> list[str]:
    """Split text at its commas, as a line of CSV, so that a quoted part may hold a comma."""
    return [part.strip() for part in next(csv.reader([text], skipinitialspace=True), [])]


def _levels(text: str, columns: Iterable[str]) -> tuple[str, list[str]]:
    """Parse 'column=low,...,high' into a name and its grades. A name among `columns` may itself contain '='."""
    name = max((column for column in columns if text.startswith(column + "=")), key=len, default=text.partition("=")[0])
    if not (grades := _split(text[len(name) + 1 :])):
        raise InputError(f"--levels must look like 'cut=Fair,Good,Ideal', not {shown(text)}")
    return name, grades


def _steps(texts: list[str], columns: Sequence[str]) -> str | dict[str, str]:
    """Parse the values of --min-step: one constant or column, or a 'column=step' for each of several x."""
    pairs = [text.rpartition("=") for text in texts]
    if len(texts) == 1 and not (pairs[0][1] and matches(pairs[0][0], columns)):
        return texts[0]
    if not all(mark for _, mark, _ in pairs) or len({folded(name) for name, _, _ in pairs}) < len(pairs):
        raise InputError("give --min-step once, or once for each column of x, as in --min-step size=5")
    return {name: step for name, _, step in pairs}


def _quantile(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text  # the option's own check reports it
