"""The README, the docs, the recipes and the examples all run, and say what the code does."""

import doctest
import inspect
import pkgutil
import re
import runpy

import pytest
from support.snippets import PAGES, ROOT, blocks, link_repository, platform_of, run_blocks

import iso_graph as iso
from iso_graph._base import limits
from iso_graph._base.options import Options
from iso_graph._cli.arguments import build_parser
from iso_graph._sql.calls import SIGNATURES

CHECKED_ORDERS = {
    "verify_one_x": ["--x", "distance"],
    "verify_edges": ["--node", "distance", "--edges", "edges.parquet"],
}


def text(name):
    return (ROOT / "docs" / name).read_text()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
@pytest.mark.slow
def test_snippets(page, here):
    run_blocks([block for block in blocks(page) if not platform_of(block[1])])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor.startswith("iso_graph."):  # an entry of the Python reference
            assert pkgutil.resolve_name(anchor)
        elif anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


@pytest.mark.parametrize("recipe", sorted((ROOT / "sql").glob("*.sql")), ids=lambda path: path.name)
def test_recipes(recipe, here, cli):
    link_repository()
    if recipe.stem in CHECKED_ORDERS:
        (here / "edges.csv").write_text("lower,upper\n" + "".join(f"{k},{k + 1}\n" for k in range(5000)))
        assert cli("cover", "edges.csv", "--out", "edges.parquet").status == 0
        fit = [
            "fit",
            "examples/data/flights.parquet",
            "--y",
            "air_time",
            "--by",
            "carrier",
            *CHECKED_ORDERS[recipe.stem],
        ]
        assert cli(*fit, "--out", "fitted.parquet", "--certificate", "proof.parquet").status == 0
    run = cli("sql", "--file", recipe)
    assert run.status == 0 and len(run.out.splitlines()) > 10
    assert recipe.stem not in CHECKED_ORDERS or all(",true," in line for line in run.out.splitlines()[1:])


@pytest.mark.parametrize(
    ("example", "printed"),
    [
        ("rents", "the median rent of 40 square metres is 965\nthe mean rent of 40 square metres is 1,156"),
        ("flight_times", "proved optimal: True"),
        ("price_list", "31 covering edges"),
        ("diamond_prices", "$277.81"),
        ("noisy_counts", "proved optimal: True"),
        ("price_ladder", "the step binds"),
        ("risk_grades", "proved optimal: True"),
        ("device_times", "with 12 rows to blame"),
        ("calibration", "Brier score on held-out diamonds: 0.0561 before, 0.0316 after"),
        ("reliability", "outside the band for"),
        ("default_rates", "proved optimal: True"),
        ("counter_resets", "[100.0, 110.0, 110.0, 130.0, 2.0, 12.0, 22.0, 32.0]"),
    ],
)
@pytest.mark.slow
def test_examples(example, printed, here, capsys):
    assert len(list((ROOT / "examples").glob("*.py"))) == 12
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"))
    assert printed in capsys.readouterr().out


def test_the_reference_lists_exactly_what_is_public():
    assert set(re.findall(r"^::: iso_graph\.(\w+)$", text("python.md"), re.M)) == set(iso.__all__)
    assert {name for name in vars(iso) if name[0] != "_"} <= {*iso.__all__, "integrations"}
    for result in (
        iso.fit({"x": [1], "y": [1]}, y="y", x="x"),
        iso.bins({"x": [1], "y": [1]}, y="y", x="x"),
        iso.solve([1], []),
    ):
        listed = " ".join(owner.__doc__ for owner in type(result).__mro__)
        for member in (name for name in dir(result) if name[0] != "_"):
            assert f" {member}: " in listed or getattr(type(result), member).__doc__, member
    assert set(re.findall(r"^\| `iso_(\w+)", text("sql.md"), re.M)) == {*SIGNATURES, "median", "mean"}
    commands = build_parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for command in commands for flag in command._option_string_actions} - {"-h", "-o"}
    assert set(re.findall(r"`(--[\w-]+)", text("cli.md"))) == {*flags, "--version"}


def table_under(heading, page):
    """The cells of each row of the first table under a heading."""
    lines = re.search(rf"^## {heading}\n.*?((?:^\|[^\n]*\n)+)", text(page), re.M | re.S)[1].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines[2:]]


def test_each_option_is_documented_with_its_default():
    parameters, rows = inspect.signature(iso.fit).parameters, table_under("Options", "results.md")
    defaults = {name: default for names, _, default in rows for name in re.findall(r"`(\w+)`", names)}
    assert set(defaults) == {*Options.__dataclass_fields__, "edges"}
    assert set(re.findall(r"^ +(\w+): ", iso.fit.__doc__, re.M)) == set(parameters) >= set(defaults)
    for name, option in Options.__dataclass_fields__.items():
        if option.default not in (None, ()):
            values = option.default if isinstance(option.default, tuple) else [option.default]
            assert defaults[name].replace("`", "") == ", ".join(map(str, values)).lower()


def test_the_table_of_limits_is_that_of_the_code():
    stated = [int(limit.replace(",", "")) for _, limit in table_under("Limits", "results.md")]
    assert sorted(stated) == sorted(limit for name, limit in vars(limits).items() if name.startswith("MAX_"))


def test_the_walk_of_one_fit_names_functions_that_exist():
    names = re.findall(r"`(_\w+\.[\w.]+)`", text("contributing.md").partition("## One fit")[2].partition("\n## ")[0])
    assert len(names) > 15 and all(callable(pkgutil.resolve_name(f"iso_graph.{name}")) for name in names)


@pytest.mark.parametrize("public", [iso.Fit, iso.Model, iso.Solution])
def test_examples_in_classes_that_name_the_package_as_their_module(public):
    """pytest's own search for doctests passes these classes over."""
    examples = [test for test in doctest.DocTestFinder().find(public, module=False) if test.examples]
    assert len(examples) == sum(">>>" in (getattr(member, "__doc__", "") or "") for member in vars(public).values()) + (
        ">>>" in public.__doc__
    )
    assert not any(doctest.DocTestRunner().run(test).failed for test in examples)


def test_the_changelog_starts_with_this_version():
    assert re.search(r"^## (.*)", text("changelog.md"), re.M)[1] == iso.__version__


def test_the_readme_lists_every_page():
    listed = re.findall(r"\(docs/([\w-]+\.md)\)", (ROOT / "README.md").read_text().partition("## Documentation")[2])
    assert sorted(listed) == sorted(page.name for page in PAGES[1:])
