"""GraphML and GML as other programs write them."""

import datetime as dt
import gzip

import igraph
import networkx as nx
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import iso_graph as iso

pytestmark = pytest.mark.usefixtures("here")

Y = '<key id="y" for="node" attr.name="y" attr.type="double"/>'


def saved(text, encoding="utf-8"):
    with open("graph.txt", "w", encoding=encoding) as file:
        file.write(text)
    return "graph.txt"


def graphml(keys, first, second, edge="", ids="ab"):
    """Two nodes and an arc, each with the values given as pairs of key and text."""
    a, b, arc = ("".join(f'<data key="{k}">{v}</data>' for k, v in values) for values in (first, second, edge))
    return (
        f'<graphml>{keys}<graph edgedefault="directed"><node id="{ids[0]}">{a}</node><node id="{ids[1]}">{b}</node>'
        f'<edge source="{ids[0]}" target="{ids[1]}">{arc}</edge></graph></graphml>'
    )


def gml(first="y 3", second="y 1", edge="", head="directed 1"):
    return f"graph [ {head} node [ id 1 {first} ] node [ id 2 {second} ] edge [ source 1 target 2 {edge} ] ]"


def fitted(path, **options):
    return iso.fit(path, **{"y": "y", **options}).table["fitted"].to_pylist()


PLAIN = graphml(Y, [("y", 3)], [("y", 1)])


@pytest.mark.parametrize("own", ["d0", "size"])
@pytest.mark.parametrize("kind", ["double", "float"])
def test_gephi_adds_a_second_size(own, kind):
    def text(key, name):
        keys = f'{Y}<key id="{key}" for="node" attr.name="{name}" attr.type="{kind}"/>'
        keys += '<key id="size" for="node" attr.name="size" attr.type="float"/>'
        return saved(graphml(keys, *([("y", v), (key, v), ("size", 10)] for v in (3, 1))))

    with pytest.raises(iso.InputError, match=r"several node keys named 'size'.*of its own"):
        fitted(text(own, "size"), y="size")
    unused = iso.fit(text(own, "size"), y="y").table["size"].to_pylist()
    assert [list(map(float, sizes)) for sizes in unused] == [[3, 10], [1, 10]]
    assert fitted(text("mine", "mine"), y="mine") == [2, 2]


def test_two_keys_of_one_name_that_never_meet():
    keys = Y + Y.replace('id="y"', 'id="z"')
    with pytest.raises(iso.InputError, match="several node keys named 'y'"):
        fitted(saved(graphml(keys, [("y", 3)], [("z", 1)])))


@pytest.mark.parametrize("named", [False, True])
def test_networkx_declares_a_key_for_each_type(named):
    graph = nx.DiGraph([(0, 1)])
    graph.add_nodes_from([(0, {"y": 3, "z": "a"}), (1, {"y": 1.5})])
    nx.write_graphml(graph, "g.graphml", named_key_ids=named)
    assert iso.fit("g.graphml", y="y").table.equals(iso.fit(graph, y="y").table)


def test_apoc_shares_a_key_between_nodes_and_edges():
    keys = """<key id="y" for="node" attr.name="y" attr.type="double"/><key id="y" for="edge" attr.name="y"
        attr.type="string"/><key id="l" for="node" attr.name="l" attr.type="long" attr.list="long"/>"""
    first = [("labels", ":Term"), ("y", 3.5), ("l", "[1,2]")]
    graph = iso.fit(saved(graphml(keys, first, [("y", 1)], [("label", "IS_A"), ("y", "high")])), y="y").to_graph()
    assert (graph.vs["y"], graph.vs["fitted"], graph.vs["l"]) == ([3.5, 1], [2.25, 2.25], ["[1,2]", None])
    assert graph.es[0].attributes() == {"label": "IS_A", "y": "high"}


UNTYPED = '<key id="y" for="node" attr.name="y"/><key id="s" for="all" attr.name="s"/>'


@pytest.mark.filterwarnings("ignore:.*holds only 0 and 1")
@pytest.mark.parametrize(
    ("first", "second", "right"),
    [
        ("3", "-1", [1, 1]),
        (" 1.5E1 ", "5", [10, 10]),
        ("true", "false", [0.5, 0.5]),
        ("3", "", [3, 3]),
        ("3", "None", [3, 3]),
        ("2024-01-03", "", [dt.date(2024, 1, 3)] * 2),
    ],
)
def test_numbers_stored_as_text(first, second, right):
    assert fitted(saved(graphml(UNTYPED, [("y", first)], [("y", second)]))) == right
    assert fitted(saved(gml(f'y "{first}"', f'y "{second}"'))) == right


def test_text_is_a_number_only_where_the_fit_needs_one():
    path = saved(graphml(UNTYPED, [("y", 3), ("s", "010")], [("y", 1), ("s", "9")], [("s", "2")]))
    assert iso.fit(path, y="y").table["s"].to_pylist() == ["010", "9"]
    assert fitted(path, x="s") == [3, 1] and fitted(path, weight="s") == [3, 3]
    assert fitted(path, x="s", levels={"s": ["010", "9"]}) == [2, 2]
    assert fitted(saved(gml(edge='gap "2"')), min_step="gap") == [1, 3]
    for text in ("1,5", "1_0", "high"):
        with pytest.raises(iso.InputError, match=f"'y' must hold numbers.*'{text}'"):
            fitted(saved(gml(f'y "{text}"')))


def test_networkx_quotes_large_integers():
    graph = nx.DiGraph([(2**40, 1), (1, 2)])
    graph.add_nodes_from([(2**40, {"y": 2**40}), (1, {"y": -2, "up": 2}), (2, {"y": 2**41, "up": 2**40})])
    nx.write_gml(graph, "g.gml")
    for options in ({}, {"parent": "up"}):
        assert fitted("g.gml", **options) == fitted(graph, **options)


def test_gml_from_gephi():
    text = """graph\n[\n  Creator Gephi\n  node\n  [\n id a\n label ""\n graphics [ x 1.0 ]\n y "3.0"\n ]
        node [ id nan label "x" y "1.0" ] edge [ id 0 source a target nan value 1.0 directed 1 ] ]"""
    table = iso.fit(saved(text), y="y").table
    assert table.to_pydict() == {"node": ["a", "nan"], "label": ["", "x"], "y": [3, 1], "fitted": [2, 2]}


@pytest.mark.parametrize(
    ("text", "message", "mend"),
    [
        (gml(edge="directed 0"), "undirected.*give every edge directed 1", ("directed 0", "directed 1")),
        (gml(head="directed 0"), "save the graph with directed 1", ("directed 0", "directed 1")),
        (gml(head="directed 1 directed 0"), "undirected", ("directed 0", "")),
        (gml("y 3 y 4"), "list of values for 'y'.*single value", ("y 4", "")),
        (gml('y "_networkx_list_start" y 3'), "list of values for 'y'", ('y "_networkx_list_start"', "")),
        (gml("y [ low 3 ]"), "list of values for 'y'", ("[ low 3 ]", "3")),
        (gml(edge="target 1"), "several values for 'target'.*Keep one", ("target 1", "")),
        (gml("id 7 y 3"), "several values for 'id'", ("id 7", "")),
        (PLAIN.replace("<edge ", '<edge directed="false" '), 'give every edge directed="true"', ("false", "true")),
        (PLAIN.replace('"directed', '"undirected'), 'with edgedefault="directed"', ("undirected", "directed")),
        ('<!DOCTYPE graphml [<!ENTITY a "b">]>' + PLAIN, "Save it without them", ('<!ENTITY a "b">', "")),
        (PLAIN.replace("<edge ", "<hyperedge/><edge "), "Replace it with edges", ("<hyperedge/>", "")),
        (PLAIN.replace("</graph>", "</graph><graph/>"), "Save one to a file", ("<graph/>", "")),
        (PLAIN.replace('"a"', '""'), "blank one. Name every vertex", ('""', '"a"')),
        (PLAIN.replace('"a"', '"  "'), "blank one", ('"  "', '"a"')),
        (gml().replace("id 1", 'id ""').replace("source 1", 'source ""'), "blank one", ('""', "1")),
        ('<?xml version="1.0" encoding="hex"?>' + PLAIN, "unknown encoding 'hex'", ("hex", "UTF-8")),
        (f'<?xml version="1.0" encoding="ascii"?><!--é-->{PLAIN}', "Name its true encoding", ("ascii", "UTF-8")),
    ],
    ids=range(18),
)
def test_a_refusal_and_its_advice(text, message, mend):
    with pytest.raises(iso.InputError, match=message):
        fitted(saved(text))
    assert fitted(saved(text.replace(*mend))) == [2, 2]


def test_an_unused_list_in_gml_is_kept():
    table = iso.fit(saved(gml("y 3 tag 1 tag 2", 'y 1 tag "_networkx_list_start" tag 5')), y="y").table
    assert table["tag"].to_pylist() == [[1, 2], [5]]


def test_igraph_writes_its_id_attribute_in_place_of_the_position():
    graph = igraph.Graph([(0, 1), (1, 2)], directed=True, vertex_attrs={"id": [2, 1, 0], "y": [1, 2, 3]})
    graph.write_gml("g.gml")
    graph.write_graphml("g.graphml")
    for form in (graph, "g.gml", "g.graphml"):
        assert fitted({"k": [0, 1, 2], "y": [1, 2, 3]}, node="k", edges=form) == [1, 2, 3]
        assert iso.fit(form, y="y").table.to_pydict() == iso.fit(graph, y="y").table.to_pydict()


def test_character_references_in_gml():
    names = ["\x96", "\u2013", "\x01", "\x02", "&amp;", "\U0001f600", 'é"']
    nx.write_gml(nx.path_graph(names, nx.DiGraph), "g.gml")
    assert sorted(iso.components("g.gml")["node"].to_pylist()) == sorted(names)
    text = gml('y 3 label "&#x96;&eacute;&ampere;&#9999999;"', 'y 1 label "&#55357;&#56832;"')
    assert iso.fit(saved(text), y="y").table["node"].to_pylist() == ["\x96é&ampere;&#9999999;", "\U0001f600"]


@pytest.mark.parametrize(
    ("declared", "encoding", "ids"),
    [
        ("Shift_JIS", "shift_jis", "表示"),
        ("Shift_JIS", "cp932", "①髙"),
        ("Windows-31J", "cp932", "①髙"),
        ("GBK", "gbk", "细胞"),
        ("GB2312", "gbk", "镕喆"),
        ("EUC-KR", "euc_kr", "세포"),
        ("windows-1252", "cp1252", "€é"),
        ("utf-16", "utf-8", "€é"),
    ],
)
def test_graphml_encodings(declared, encoding, ids):
    text = f'<?xml version="1.0" encoding="{declared}"?>' + graphml(Y, [("y", 3)], [("y", 1)], ids=ids)
    assert iso.fit(saved(text, encoding), y="y").table.to_pydict() == {"node": [*ids], "y": [3, 1], "fitted": [2, 2]}


@pytest.mark.parametrize("text", [f"<!-- {'<licence> ' * 900}-->{PLAIN}", "# licence\n" * 900 + gml()], ids=range(2))
def test_a_long_comment_before_the_graph(text, here):
    (here / "g.graphml.gz").write_bytes(gzip.compress(text.encode()))
    assert fitted(saved(text)) == fitted("g.graphml.gz") == [2, 2]
    assert len(iso.cover(saved(text))) == len(iso.cover("g.graphml.gz")) == 1


def test_graphml_output_keeps_every_digit(cli):
    large = {"u": pa.array([2**64 - 1, 0], pa.uint64()), "d": pa.array([-(10**30) - 1, 0], pa.decimal128(38, 0))}
    pq.write_table(pa.table({"id": [1, 2], "up": [2, None], "y": [3, 1], **large}), "rows.parquet")
    assert cli("fit", "rows.parquet", "--y=y", "--node=id", "--parent=up", "--out=out.graphml").status == 0
    saved_node = nx.read_graphml("out.graphml").nodes["1"]
    assert (saved_node["u"], saved_node["d"]) == (str(2**64 - 1), str(-(10**30) - 1))


def test_parquet_holds_what_graphml_cannot(cli):
    pq.write_table(pa.table({"id": ["\x01", "b"], "up": ["b", None], "y": [3, 1]}), "rows.parquet")
    command = ("fit", "rows.parquet", "--y=y", "--node=id", "--parent=up")
    assert "Write Parquet instead" in cli(*command, "--out=out.graphml").err
    assert cli(*command, "--out=out.parquet").status == 0
    assert pq.read_table("out.parquet")["id"].to_pylist() == ["\x01", "b"]
