"""Networks as people save them. Each form must give the same graph, or ask."""

import gzip
import io
import re

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

import dkqs
from dkqs.rules.networks import as_network

EDGES = [(0, 1), (0, 2), (0, 3), (0, 4), (1, 2), (4, 5), (5, 6), (6, 7), (7, 4), (7, 8)]
WEIGHTS = [0.5, 2, 1.25, 3, 1, 0.75, 2.5, 1, 4, 1.5]
NAMES = ["Ann Lee", "Bo", "Cy, Jr", "Dé", "Ed", "Flo", "Gil", "Hal O'Neil", "Ivy"]


def arcs_of(network):
    graph = network.graph()
    _, targets, weights = graph.forward
    weights = [1] * len(targets) if weights is None else weights
    names = network.nodes
    return {(names[a], names[b]): w for a, b, w in zip(graph.forward.sources, targets, weights, strict=True)}


def expected(name=str, has_weights=False, is_directed=False):
    arcs = {(name(a), name(b)): w if has_weights else 1 for (a, b), w in zip(EDGES, WEIGHTS, strict=True)}
    return arcs if is_directed else arcs | {(b, a): w for (a, b), w in arcs.items()}


def lines(form, name=str):
    return "".join(
        form.format(a=name(a), b=name(b), w=w, comma=str(w).replace(".", ","), i=i, t=1000 + 20 * i) + "\n"
        for i, ((a, b), w) in enumerate(zip(EDGES, WEIGHTS, strict=True))
    )


@pytest.fixture
def read(tmp_path):
    def of_content(content, **options):
        path = tmp_path / f"graph{len(list(tmp_path.iterdir()))}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return dkqs.read_graph(path, **options)

    return of_content


@pytest.mark.parametrize(
    "content",
    [
        lines("{a} {b}"),
        lines("  {a}\t\t{b}  ").replace("\n", "\r\n\r\n"),
        "# Undirected graph\n# FromNodeId\tToNodeId\n" + lines("{a}\t{b}") + lines("{b}\t{a}"),
        "My network\nsaved in 2020\n\nsource,target\n" + lines("{a},{b},"),
        "person;friend\n" + lines("{a};{b}") + ";;\n",
        ",from,to\n" + lines("{i},{a},{b}"),
        '"from" "to"\n' + lines('"{i}" {a} {b}'),
        "t i j\n" + lines("{t} {a} {b}"),
        "target|source\n" + lines("{b}|{a}"),
        "9\n" + lines("{a} {b}"),
        "9 9 10\n" + lines("{a} {b}"),
        "sep=;\n" + lines("{a};{b}"),
        lines("{a}.0e+00 {b}.0e+00"),
        lines("({a}, {b})"),
        lines("{a} -- {b}"),
        lines("{a} {b};"),
        lines("{a} {b} {{}}"),
        lines("{a} {b} # an edge"),
        lines("{a} {b}").encode("utf-16"),
        gzip.compress(lines("{a},{b}").encode("utf-8-sig"), mtime=0),
    ],
)
def test_lists_of_numbers(read, content):
    network = read(content)
    assert arcs_of(network) == expected()
    assert network == dkqs.read_graph(EDGES)


@pytest.mark.parametrize(
    "content",
    [
        lines("{a} {b} {w}"),
        lines("{a} {b} {comma}"),
        lines("{a};{b};{comma}"),
        lines('{a},{b},"{comma}"'),
        "% sym weighted\n" + lines("{a} {b} {w} {t}"),
        "Weight,Source,Type,Target\n" + lines("{w},{a},Undirected,{b}"),
        lines("{a} {b} {{'colour': 'red', 'weight': np.float64({w})}}"),
        lines("{a} {b} {w}") + lines("{b} {a} {w}"),
    ],
)
def test_lists_with_weights(read, content):
    assert arcs_of(read(content)) == expected(has_weights=True)


@pytest.mark.parametrize(
    "content",
    [
        lines("{a}\t{b}", NAMES.__getitem__),
        "Source,Target\n" + lines('"{a}","{b}"', NAMES.__getitem__),
        lines('"{a}" "{b}"', NAMES.__getitem__),
        ("Contacts\nnode1;node2\n" + lines("{a}; {b}", NAMES.__getitem__)).encode("cp1252"),
    ],
)
def test_lists_of_names(read, content):
    assert arcs_of(read(content)) == expected(NAMES.__getitem__)


def test_a_first_line_that_could_be_a_header_is_an_edge_if_its_names_recur(read):
    assert read("i j\nj u\nu v\n").nodes == ["i", "j", "u", "v"]
    assert "counts as an edge" in " ".join(read("person friend\na b\nb c\n").account.facts)


def test_ids_with_gaps_and_many_digits_stay_apart(read):
    first = 2**60
    network = read(lines("{a} {b}", lambda node: first + node**2))
    assert arcs_of(network) == expected(lambda node: str(first + node**2))
    assert network.graph().structure == dkqs.read_graph(EDGES).graph().structure


def weighted(kind=nx.Graph):
    graph = kind()
    graph.add_weighted_edges_from((NAMES[a], NAMES[b], w) for (a, b), w in zip(EDGES, WEIGHTS, strict=True))
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_pajek])
def test_the_formats_that_networkx_writes(read, write, kind):
    file = io.BytesIO()
    write(weighted(kind), file)
    assert arcs_of(read(file.getvalue())) == expected(NAMES.__getitem__, True, kind is nx.DiGraph)


def test_a_pajek_file_with_arcs_and_edges(read):
    nodes = '% a comment\n*vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
    assert arcs_of(read(nodes + "*Arcs\n1 2 3\n*Edges\n2 3\n")) == {
        ("a", "b"): 3,
        ("b", "c"): 1,
        ("c", "b"): 1,
    }
    assert not read(nodes + "*Edges\n1 2\n2 3\n*Arcs\n").graph().is_directed


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_matrices_and_objects(read, kind):
    graph = weighted(kind)
    is_directed = kind is nx.DiGraph
    frame = nx.to_pandas_adjacency(graph, NAMES)
    for network in (dkqs.read_graph(graph), dkqs.read_graph(frame), read(frame.to_csv())):
        assert arcs_of(network) == expected(NAMES.__getitem__, True, is_directed)
    matrix = sparse.csr_array(frame.to_numpy())
    for given in (matrix, sparse.coo_matrix(matrix), matrix.toarray()):
        assert arcs_of(dkqs.read_graph(given)) == expected(str, True, is_directed)
    file = io.BytesIO()
    mmwrite(file, matrix)
    for content in (file.getvalue(), frame.to_csv(header=False, index=False)):
        assert arcs_of(read(content)) == expected(lambda node: str(node + 1), True, is_directed)


def test_lists_in_python():
    rows = [(*edge, weight) for edge, weight in zip(EDGES, WEIGHTS, strict=True)]
    for given in (rows, np.array(rows), pd.DataFrame(rows, columns=["u", "v", "weight"])):
        assert arcs_of(dkqs.read_graph(given)) == expected(has_weights=True)
    assert arcs_of(dkqs.read_graph(nx.Graph(EDGES).edges)) == expected()


@pytest.mark.parametrize(
    ("content", "answer", "edges"),
    [
        ("0 1 1\n1 0 1\n1 1 0\n", {"layout": "matrix"}, 3),
        ("0 1 2\n1 2 1\n2 3 1\n", {"layout": "edges"}, 3),
        ("1 2 3\n2 3\n3 4\n4 1\n", {"layout": "neighbours"}, 5),
        ("4 3\n1 2\n2 3\n3 1\n", {"header": True}, 3),
        (lines("{t} {a} {b}"), {"columns": [2, 3]}, 10),
        (lines("{i},{a},{b}"), {"columns": [2, 3]}, 10),
        ("# Directed graph\n1 2\n2 1\n2 3\n", {"directed": True}, 3),
    ],
)
def test_what_could_be_read_in_two_ways_gets_a_question(read, content, answer, edges):
    with pytest.raises(ValueError, match=rf"\? Say so with .*{next(iter(answer))}: "):
        read(content)
    assert read(content, **answer).graph().edges == edges


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "no edges"),
        ("1 1\n", "no edge between two nodes"),
        ("a,b\n" + lines("{a},{b}") + "3,\n", "line 12: a node is missing"),
        (lines("{a},{b}") + "NA,3\n", "line 11: 'NA' is no node"),
        (("from,to\n" + lines("{a},{b}")) * 2, "line 12: 'from' is no node"),
        ("from,to\na,b\nLee, Ann,b\n", "line 3 has 3 fields"),
        (lines("{w} {a}"), "line 1: '0.5' is no node"),
        ("graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "not valid GML"),
        ('{"nodes": [], "links": []}', "format is not known"),
    ],
)
def test_bad_files_are_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_all_that_is_changed_is_said(read):
    network = read(lines("{a} {b} 2") + "0 1 2\n1 0 2\n3 3 1\n20 21 1\n")
    with pytest.warns(dkqs.CautionWarning):
        result = dkqs.solve("exact", rule="network_sis", parameters={"lambda": 1}, graph=network)
    assert [caution.code for caution in result.cautions] == ["graph_changed", "weights_mismatch"]
    said = " ".join(result.cautions)
    assert re.search("1 self-loop.*1 repeated.*both directions.*2 parts.*not use the weights", said)
    assert result.L == 9 and result.graph.startswith("The graph has 9 nodes and 10 undirected edges")
    assert read(lines("{a} {b}") + "20 21\n", part=21).nodes == ["20", "21"]


def test_weights_that_disagree_matter_only_to_a_rule_that_uses_them(read):
    content = "a b 1\na b 2\nb c 1\nc d 1\n"
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "w"}}
    with pytest.warns(UserWarning), pytest.raises(ValueError, match="'a' and 'b' is given with different"):
        dkqs.solve("exact", rule="network_sis", parameters={"lambda": 1}, graph=read(content))
        dkqs.solve("exact", rule=rule, graph=read(content))
    assert arcs_of(read(content, repeats="sum"))["b", "a"] == 3


def read_text(tmp_path, text, **options):
    (tmp_path / "edges.txt").write_text(text)
    return dkqs.read_graph(tmp_path / "edges.txt", **options)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("from,to\nann,bob\nbob,cy\nann,NA\ncy,NA\n", "'NA' counts as a node"),
        ("0,1\n1,2\n2,3\n3,1\n", "if it is a header"),
    ],
)
def test_what_may_be_no_node_is_warned_of(tmp_path, text, words):
    assert words in " ".join(read_text(tmp_path, text).account.changes)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('from,to,weight\na,b,"1,200"\nb,c,950\n', "thousands"),
        ("0 1 1082040961\n1 2 1082155839\n", "times"),
        (lines("{a} {b} {t}"), "times"),
    ],
)
def test_what_may_be_no_weight_is_not_used(tmp_path, text, words):
    rule = {"transitions": {"1 -> 0": 1, "10 -> 11": "w"}}
    with pytest.raises(ValueError, match=words):
        dkqs.solve("exact", rule=rule, graph=read_text(tmp_path, text))


def test_hashtags_relations_and_small_matrices(tmp_path):
    tagged = read_text(tmp_path, "# tags\n#flu,@ann\n@ann,@bob\n@bob,@cy\n@cy,#flu\n#flu,@bob\n")
    assert (tagged.size, tagged.graph().edges) == (4, 5)
    with pytest.raises(ValueError, match=r"columns: \[1, 3\]"):
        read_text(tmp_path, "A\tpp\tB\nB\tpp\tC\nC\tpd\tA\nC\tpp\tD\n")
    assert dkqs.read_graph(np.roll(np.eye(4), 1, axis=0)).graph().is_directed


KARATE = list(nx.karate_club_graph().edges)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("".join(f"{day} {a} {b}\n" for day in range(1, 20) for a, b in KARATE), [2, 3]),
        ("day,animal,partner\n" + "".join(f"{i % 30},{a},{b}\n" for i, (a, b) in enumerate(KARATE)), [2, 3]),
        ("id,age,other,its_age\n" + "".join(f"{a},{40 + a % 9},{b},{60 + b}\n" for a, b in KARATE), [1, 3]),
    ],
    ids=["days", "days with a header", "ages"],
)
def test_a_pair_of_columns_that_looks_more_like_nodes_is_offered(read, content, columns):
    with pytest.raises(ValueError, match=rf"Say so with `columns: \[{columns[0]}, {columns[1]}\]`"):
        read(content)
    assert read(content, columns=columns) == dkqs.read_graph(KARATE)


def test_no_column_holds_both_nodes_and_weights(read):
    assert arcs_of(read("weight,a,b\n" + lines("{w},{a},{b}"))) == expected(has_weights=True)
    with pytest.raises(ValueError, match="both nodes and weights"):
        read(lines("{a} {b} {w}"), weights=2)
    frame = pd.DataFrame([(weight, *edge) for edge, weight in zip(EDGES, WEIGHTS, strict=True)])
    with pytest.raises(ValueError, match="may be a place, counted from 1, or a heading"):
        dkqs.read_graph(frame, columns=[1, 2])
    assert arcs_of(dkqs.read_graph(frame, columns=["1", "2"], weights="0")) == expected(has_weights=True)


def test_two_kinds_of_node_with_their_own_numbers(read):
    davis = nx.davis_southern_women_graph()
    matrix = nx.bipartite.biadjacency_matrix(davis, davis.graph["top"], davis.graph["bottom"]).toarray()
    listed = "".join(f"{woman + 1} {event + 1}\n" for woman, event in np.argwhere(matrix))
    with pytest.raises(ValueError, match="`bipartite: yes` or `bipartite: no`"):
        read("% bip unweighted\n" + listed)
    assert "say `bipartite: yes`" in " ".join(read(listed).account.changes)
    network = read("woman event\n" + listed, bipartite=True)
    assert nx.is_isomorphic(nx.Graph(list(arcs_of(network))), davis) and "event 14" in network.nodes

    frame = pd.DataFrame(matrix, davis.graph["top"], davis.graph["bottom"])
    for network in (read(frame.to_csv()), dkqs.read_graph(frame)):
        assert set(map(frozenset, arcs_of(network))) == set(map(frozenset, davis.edges))


def test_a_matrix_with_blank_cells_and_its_rows_in_another_order(read):
    frame = nx.to_pandas_adjacency(weighted(nx.DiGraph), NAMES)[::-1]
    for network in (dkqs.read_graph(frame), read(frame.replace(0, np.nan).to_csv())):
        assert arcs_of(network) == expected(NAMES.__getitem__, True, True)
    melted = frame.stack().rename_axis(["from", "to"]).reset_index(name="weight")
    network = dkqs.read_graph(melted, directed=True)
    assert arcs_of(network) == expected(NAMES.__getitem__, True, True)
    assert "62 edges of weight 0, left out" in " ".join(network.account.changes)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (lines("{a} {b} 2") + lines("{b} {a} 2"), {"repeats": "sum"}, "directions, whose weights are added"),
        ("((0, 0), (0, 1))\n((0, 1), (1, 1))\n", {"columns": [1, 2]}, "if it is part of a name"),
        ("Bob Ann\nAnn bob\n", {}, "'Bob' and 'bob' are two nodes"),
        ("Jos\u00e9 Ann\nAnn Jose\u0301\n", {}, "differ only in case or in their encoding"),
        ("007 1\n1 2\n2 7\n", {}, "'007' and '7', are one node"),
        ("Иван Пётр\nПётр Анна\n".encode("cp1251"), {}, "save it as UTF-8"),
        ('*Vertices 3\n*Edges :1 "likes"\n1 2\n*Edges :2 "hates"\n2 3\n', {}, "all its 2 relations"),
    ],
)
def test_what_may_be_misread_is_warned_of(read, content, options, words):
    assert words in " ".join(read(content, **options).account.changes)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("patient0 1\n" + lines("{a} {b}"), "Is it a heading, or an edge"),
        ("0,1\n" + lines("{a} {b}"), "give it the separator of the other lines"),
        ("a -- b\nb -> c\nc -> a\n", "give it the separator of the other lines"),
    ],
)
def test_a_first_line_that_may_be_an_edge_is_not_skipped(read, content, words):
    with pytest.raises(ValueError, match=words):
        read(content)


def test_lists_of_neighbours(read):
    assert read("1: 2 3\n2: 1 3 4\n3: 1 2\n4: 2\n") == dkqs.read_graph([(1, 2), (1, 3), (2, 3), (2, 4)])
    with pytest.raises(ValueError, match="looks like LGL"):
        read("# Ann\nBob 2\nCy 1\n# Bob\nCy 3\n")
    with pytest.raises(ValueError, match=r"networkx\.Graph"):
        dkqs.read_graph({"Ann": ["Bob"]})


def test_nodes_keep_the_names_by_which_their_owner_knows_them(read):
    assert arcs_of(dkqs.read_graph(igraph.Graph(EDGES))) == expected()
    graph = weighted()
    nx.set_node_attributes(graph, {name: "SI"[index % 2] for index, name in enumerate(NAMES)}, "label")
    file = io.BytesIO()
    nx.write_graphml(graph, file)
    assert arcs_of(read(file.getvalue())) == expected(NAMES.__getitem__, True)
    assert as_network("{edges: [[010, 011], [8, 9], [9, 7]], part: 010}").nodes == ["010", "011"]
    with pytest.raises(ValueError, match="False is no node; put a name"):
        as_network("[[no, se], [se, dk]]")


def test_graphml_whose_edges_overrule_its_default(read):
    file = io.BytesIO()
    nx.write_graphml(weighted(nx.DiGraph), file)
    content = file.getvalue().replace(b'"directed"', b'"undirected"')
    network = read(content.replace(b"<edge ", b'<edge directed="true" '))
    assert arcs_of(network) == expected(NAMES.__getitem__, True, True)
    mixed = read(content.replace(b"<edge ", b'<edge directed="true" ', 1))
    assert expected(NAMES.__getitem__, True).items() - arcs_of(mixed).items() == {(("Bo", "Ann Lee"), 0.5)}


def test_a_separator_by_its_name(read):
    assert read("a, b\tc, d\nc, d\te, f\n", separator="tab").nodes == ["a, b", "c, d", "e, f"]


@pytest.mark.parametrize("scale", [1, 0.37])
def test_a_table_with_a_row_too_many_is_no_matrix_with_a_header(read, scale):
    incidence = nx.incidence_matrix(nx.path_graph(9)).toarray() * scale
    content = "".join(" ".join(f"{cell:g}" for cell in row) + "\n" for row in incidence)
    with pytest.raises(ValueError, match="Which of its 8 columns"):
        read(content)
    with pytest.raises(ValueError, match="a square of numbers"):
        read(content, layout="matrix")


@pytest.mark.parametrize("label", ["name{}".format, str, lambda node: "mf"[node % 2]])
@pytest.mark.parametrize("between", ["#\n", "\n", "from to\n"])
def test_a_list_of_nodes_before_the_edges_is_not_read_as_edges(read, label, between):
    nodes = "".join(f"{node} {label(node)}\n" for node in range(len(NAMES)))
    with pytest.raises(ValueError, match=r"lines 1 to \d+ look like a list of the nodes"):
        read(nodes + between + lines("{a} {b}"))


def test_edges_that_look_like_a_list_of_nodes(read):
    assert len(read("1 4\n2 5\n3 6\n1 2\n2 3\n", layout="edges").nodes) == 6
    assert len(read("1 0\n2 0\n3 0\n1 2\n2 3\n").nodes) == 4


@pytest.mark.parametrize(("header", "first"), [("infectee,infector", "infector"), ("cited,citing", "cited")])
def test_the_way_of_directed_edges_is_said(read, header, first):
    network = read(f"{header}\nAnn,Bob\nBob,Cy\n", directed=True, header=True)
    assert f"An edge leads from column {first!r}" in " ".join(network.account.facts)
    edges = [("Ann", "Bob"), ("Bob", "Cy")] if header.startswith(first) else [("Bob", "Ann"), ("Cy", "Bob")]
    assert network == dkqs.read_graph(nx.DiGraph(edges))


@pytest.mark.parametrize("separator", [",", " ", " -- "])
def test_a_file_is_read_alike_in_batches_with_and_without_quotes(read, monkeypatch, separator):
    monkeypatch.setattr("dkqs.reading.delimited.BATCH", 3)

    def quoted_if_needed(node):
        return NAMES[node] if NAMES[node].isalpha() else f'"{NAMES[node]}"'

    network = read(lines(separator.join(["{a}", "{b}", "{w}"]), quoted_if_needed))
    assert arcs_of(network) == expected(NAMES.__getitem__, has_weights=True)


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("person,partner,start,end\n" + lines("{a},{b},{i},{t}"), [1, 2]),
        ("case,contact,age1,age2\n" + lines("{a},{b},3{a},4{b}"), [1, 2]),
        ("start,end,person,partner\n" + lines("{i},{t},{a},{b}"), [3, 4]),
        ("from,to,w1,w2\n" + lines("{a},{b},{w},{i}"), [1, 2]),
    ],
)
def test_headings_that_may_be_those_of_attributes_get_a_question(read, content, columns):
    with pytest.raises(ValueError, match=rf"Say so with `columns: \[{columns[0]}, {columns[1]}\]`"):
        read(content)
    assert arcs_of(read(content, columns=columns)) == expected()


@pytest.mark.parametrize(
    "content",
    ["source,target,day1,day2\n" + lines("{a},{b},{i},{t}"), "id,date,from,to\n" + lines("{i},{t},{a},{b}")],
)
def test_headings_that_leave_no_doubt(read, content):
    assert arcs_of(read(content)) == expected()


@pytest.mark.parametrize(
    "content",
    ["e 1 2\ne 2 3\ne 3 4\ne 4 1\n", "20 1 2\n20 2 3\n40 3 4\n60 4 1\n", "year,a,b\n1,1,2\n1,2,3\n"],
)
def test_a_short_table_that_begins_with_no_node_gets_a_question(read, content):
    with pytest.raises(ValueError, match=r"Say so with `columns: \[2, 3\]`"):
        read(content)


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";"])
@pytest.mark.parametrize("data", [True, False, ["weight"]])
def test_nodes_that_are_named_by_tuples(read, delimiter, data):
    grid = nx.grid_2d_graph(3, 4)
    nx.set_edge_attributes(grid, 2.5, "weight")
    file = io.BytesIO()
    nx.write_edgelist(grid, file, delimiter=delimiter, data=data)
    arcs = {(str(a), str(b)): 2.5 if data else 1 for a, b in grid.to_directed().edges}
    assert arcs_of(read(file.getvalue())) == arcs


def test_a_separator_that_leaves_no_node_in_both_columns_is_doubted(read):
    for form, name in (("{a} {b}", "Lee{},J".format), ("{a} {b}\t1", "n{}".format)):
        with pytest.raises(ValueError, match="Say so with `separator: space`"):
            read(lines(form, name))
        assert arcs_of(read(lines(form, name), separator="space")) == expected(name)
    with pytest.raises(ValueError, match="use one of them throughout"):
        read(lines("{a},{b} {w}", "n{}".format))
    assert read("Ann Lee,Chess Club\nBo Kim,Chess Club\nBo Kim,Choir\n").size == 4


def test_a_header_that_is_repeated_among_names(read):
    with pytest.raises(ValueError, match="line 12 repeats the header"):
        read(("target,source\n" + lines("{b},{a}", "n{}".format)) * 2, directed=True)
    assert read("n1 n2\nn2 n3\nn1 n2\n").size == 3


GRAPHML = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{}</graphml>'
PAIR = '<graph edgedefault="undirected"><node id="{0}1">{1}</node><node id="{0}2"/>{2}</graph>'
LINK = '<edge source="a1" target="a2"/>'


@pytest.mark.parametrize(
    "content",
    [
        GRAPHML.format(PAIR.format("a", "", LINK) + PAIR.format("b", "", "")),
        "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]\ngraph [ node [ id 3 ] ]\n",
        "*Network a\n*Vertices 2\n*Edges\n1 2\n*Network b\n*Vertices 3\n*Edges\n1 3\n2 3\n",
    ],
)
def test_further_graphs_in_a_file_are_warned_of(read, content):
    network = read(content)
    assert network.size == 2 and "It holds 2 graphs" in " ".join(network.account.changes)


def test_the_nodes_of_a_nested_graph_belong_to_the_whole(read):
    inner = PAIR.format("b", "", '<edge source="b1" target="a2"/>')
    assert read(GRAPHML.format(PAIR.format("a", inner, LINK))).nodes == ["a1", "a2", "b1"]


@pytest.mark.parametrize("gap", ["n/a", "NaN", "#DIV/0!", "about 2"])
def test_a_first_edge_without_a_weight_is_no_second_header(read, gap):
    network = read("source,target,weight\n" + lines("{a},{b},{w}").replace("0.5", gap, 1))
    assert arcs_of(network) == expected()
    with pytest.raises(ValueError, match="line 2 has .* which is no weight"):
        dkqs.solve("exact", rule={"transitions": {"1 -> 0": 1, "10 -> 11": "w"}}, graph=network)


@pytest.mark.parametrize("headings", ["site1,site2", "forest,meadow"])
def test_a_narrow_table_of_counts_is_no_list_of_edges(read, headings):
    content = f"species,{headings}\nfox,3,2\nowl,1,4\nhare,2,1\nvole,1,1\n"
    with pytest.raises(ValueError, match="layout: incidence"):
        read(content)
    assert arcs_of(read(content, layout="incidence"))["owl", headings.split(",")[1]] == 4


@pytest.mark.parametrize("delimiter", [" ", ",", "\t"])
@pytest.mark.parametrize("graph", [nx.karate_club_graph(), nx.path_graph(5), nx.grid_2d_graph(3, 3)])
def test_a_multiline_adjacency_list(read, graph, delimiter):
    file = io.BytesIO()
    nx.write_multiline_adjlist(graph, file, delimiter=delimiter)
    arcs = {(str(a), str(b)): weight for a, b, weight in graph.to_directed().edges(data="weight", default=1)}
    with pytest.raises(ValueError, match="Say so with `layout: multiline`,"):
        read(file.getvalue())
    assert arcs_of(read(file.getvalue(), layout="multiline")) == arcs


@pytest.mark.parametrize(
    ("content", "fault"),
    [("a 2\nb\n", "ends before the last 1 neighbour of 'a'"), ("a 1\nb\nc\n", "line 3 is no node")],
)
def test_a_multiline_list_must_have_the_neighbours_that_it_counts(read, content, fault):
    with pytest.raises(ValueError, match=fault):
        read(content, layout="multiline")


def test_a_line_break_in_a_quoted_name_is_kept(read):
    assert read('from,to\n"Ann\nLee",Bo\nBo,AnnLee\n').nodes == ["Ann\nLee", "AnnLee", "Bo"]


def test_codes_that_look_like_powers_of_ten_are_names(read):
    assert set(read("1E1 1E2\n1E2 2E1\n2E1 10E1\n").nodes) == {"1E1", "1E2", "2E1", "10E1"}


@pytest.mark.parametrize("name", ["Total", "Sum", "All"])
def test_the_margins_of_a_matrix_are_no_nodes(read, name):
    table = pd.crosstab(pd.Series(list("xxxyz")), pd.Series(list("aabba")), margins=True, margins_name=name)
    for network in (
        read(table.to_csv(), bipartite=True),
        dkqs.read_graph(table, bipartite=True),
    ):
        assert set(network.nodes) == set("abxyz")
        assert arcs_of(network)["x", "a"] == 2


def test_a_node_called_max_is_no_margin(read):
    assert set(read(",Ann,Bo,Max\nAnn,0,1,1\nBo,1,0,1\nMax,1,1,0\n").nodes) == {"Ann", "Bo", "Max"}


@pytest.mark.parametrize("delimiter", [" ", ","])
def test_an_adjacency_list_with_two_neighbours_in_each_line(read, delimiter):
    graph = nx.DiGraph((node, (node + step) % 7) for node in range(7) for step in (1, 3))
    file = io.BytesIO()
    nx.write_adjlist(graph, file, delimiter=delimiter)
    with pytest.raises(ValueError, match="Say so with `layout: neighbours`,"):
        read(file.getvalue(), directed=True)
    assert read(file.getvalue(), directed=True, layout="neighbours") == dkqs.read_graph(graph)


@pytest.mark.parametrize("header", ["", "name,friend1,friend2\n"])
def test_a_third_column_of_nodes_is_not_dropped_unasked(read, header):
    content = header + "Ann,Bob,Cy\nBob,Cy,Di\nCy,Di,Ann\nDi,Ann,Bob\n"
    with pytest.raises(ValueError, match="`layout: neighbours"):
        read(content)
    assert read(content, layout="neighbours", header=bool(header)).graph().edges == 6
    assert read("animal1,animal2,winner\nAnn,Bob,Ann\nBob,Cy,Cy\n").graph().edges == 2


def test_attributes_and_columns_of_edges_by_their_names(read):
    content = lines("{a} {b} {{'weight': 7, 'length': {w}}}")
    assert arcs_of(read(content, weights="length")) == expected(has_weights=True)
    mixed = read("from,to,directed\na,b,TRUE\nb,c,FALSE\n")
    assert set(arcs_of(mixed)) == {("a", "b"), ("b", "c"), ("c", "b")}
    dimacs = read("p sp 4 3\na 1 2 5\na 2 3 6\na 3 4 7\n", columns=[2, 3])
    assert dimacs.nodes == list("1234")
