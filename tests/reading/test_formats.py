"""Each format of a network, as its specification has it and as other programs write it."""

import gzip
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from running import ROOT
from scipy.io import mmwrite

import dkqs

AWKWARD = ROOT / "tests/awkward/networks"


def arcs_of(network):
    forward = network.graph().forward
    weights = [1] * len(forward.targets) if forward.weights is None else forward.weights
    names = network.nodes
    return {
        (names[a], names[b]): w for a, b, w in zip(forward.sources, forward.targets, weights, strict=True)
    }


def arcs_in(text):
    """The arcs of a text such as `a-b:2 b>c`, where > leads one way, and the weight is 1 if left out."""
    arcs = {}
    for edge in text.split():
        ends, _, weight = edge.partition(":")
        source, target = ends.replace(">", "-").split("-")
        arcs[source, target] = float(weight or 1)
        if "-" in ends:
            arcs[target, source] = arcs[source, target]
    return arcs


@pytest.mark.parametrize(
    ("name", "options", "edges"),
    [
        ("last_space.mtx", {}, "1-2 2-3"),
        ("fortran_exponent.mtx", {}, "1-2:0.25 2-3:10"),
        ("decimal_comma.mtx", {}, "1-2:0.5 2-3:2.5 1-3:1.5"),
        ("repeated_entry.mtx", {}, "1-2 2-3"),
        ("repeated_entry.mtx", {"repeats": "sum"}, "1-2:2 2-3"),
        ("gephi_mixed.gml", {}, "a>b b-c c-a"),
        ("gephi_names.gml", {}, "Ann-Bo"),
        ("multigraph.gml", {"repeats": "count"}, "0-1:2 1-2"),
        ("nx_small_float.gml", {}, "0-1 1-2"),
        ("key_for_all.graphml", {}, "a-b:2.5 b-c:4"),
        ("empty_id.graphml", {}, "-a a-b"),
        ("arcs_without_vertices.net", {}, "1>2 2>3 3>1"),
        ("first_weight_omitted.net", {}, "1-2 2-3:4 3-4"),
        ("partition_first.paj", {}, "a>b b>c c>a"),
        ("time_intervals.net", {}, "a-b b-c"),
        ("na_diagonal.csv", {}, "a-b a-d:2 b-c:3 c-d c-e"),
        (
            "incidence.csv",
            {},
            "rose-bee1 rose-bee3 mint-bee2 mint-bee3 mint-bee4 sage-bee1 sage-bee4 sage-bee5",
        ),
        ("dyads_with_zeros.csv", {"weights": "HW"}, "a-b:0.5 b-c:0.2 c-d:0.1"),
        ("thousands_edges.csv", {"decimal": "."}, "a-b:1.5 b-c:1200.5 c-a:2"),
        ("tij.txt", {"repeats": "count"}, "1-2:2 2-3 3-4 4-5 1-5 2-5"),
        ("times_by_pair.txt", {"repeats": "count"}, "1-2:3 1-5 2-3:2 3-4 4-5"),
        ("konect_dynamic.txt", {"repeats": "sum"}, "1-2 2-3 3-4 4-5"),
    ],
)
def test_a_file_gives_its_graph(name, options, edges):
    assert arcs_of(dkqs.read_graph(AWKWARD / name, **options)) == arcs_in(edges)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("dyads_with_zeros.csv", {}, "Is a pair with 0 in column 'HWI' no edge"),
        ("konect_dynamic.txt", {}, "Does that remove it"),
        ("times_by_pair.txt", {}, "amounts to add up, or times of contacts"),
        ("nul_edges.csv", {}, "stray zero bytes"),
        ("size_in_comment.mtx", {}, "must give its numbers of rows"),
        ("thousands_edges.csv", {}, "parts thousands"),
        ("gephi_names.gml", {"directed": True}, "cannot be honoured"),
        ("time_intervals.net", {"repeats": "count"}, "cannot count the times"),
        ("gephi_names.gml", {"separator": ","}, "takes no `separator`"),
        ("last_space.mtx", {"columns": [1, 2]}, "takes no `columns`"),
    ],
)
def test_a_file_or_an_option_in_doubt_gives_no_number(name, options, words):
    rule = {"transitions": {"10 -> 11": "w", "1 -> 0": 1}}
    with pytest.raises(ValueError, match=words):
        dkqs.solve("exact", rule=rule, graph={"file": AWKWARD / name, **options})


def adjacency(graph, path):
    nx.to_pandas_adjacency(graph).to_csv(path)


def market(graph, path):
    with path.open("wb") as file:
        mmwrite(file, nx.to_scipy_sparse_array(graph))


def edge_list(graph, path):
    nx.write_edgelist(graph, path, delimiter="\t")


def edge_table(graph, path):
    nx.to_pandas_edgelist(graph).to_csv(path, index=False)


NAMES = ["{}", "n{}", "Zoë {}", "a&b <{}>", "O'Neil, {}", "{}.5x"]


@pytest.mark.parametrize("is_directed", [False, True])
@pytest.mark.parametrize("has_weights", [False, True])
@pytest.mark.parametrize(
    "write",
    [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek, adjacency, market, edge_list, edge_table],
)
def test_random_graphs_come_back_from_every_format(tmp_path, write, has_weights, is_directed):
    for seed, name in enumerate(NAMES):
        rng = np.random.default_rng([seed, has_weights, is_directed])
        size = int(rng.integers(6, 40))
        graph = nx.gnm_random_graph(size, 2 * size, seed=seed, directed=is_directed)
        nx.add_cycle(graph, range(size))
        name = "{}" if write is market else name
        graph = nx.relabel_nodes(graph, {node: name.format(node + 1) for node in graph})
        for *_, attributes in graph.edges(data=True) if has_weights else ():
            attributes["weight"] = float(10 ** rng.uniform(-8, 8))
        write(graph, tmp_path / str(seed))
        options = {"directed": is_directed} if write in (edge_list, edge_table) else {}
        arcs = {(a, b): weight for a, b, weight in graph.to_directed().edges(data="weight", default=1)}
        assert arcs_of(dkqs.read_graph(tmp_path / str(seed), **options)) == pytest.approx(arcs, rel=1e-14)


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_gexf, nx.write_pajek])
def test_the_attributes_of_nodes_are_kept(tmp_path, write):
    graph = nx.karate_club_graph()
    graph.graph.clear()
    nx.set_node_attributes(
        graph, {node: f"{node} years" if write is nx.write_pajek else node / 2 for node in graph}, "age"
    )
    write(graph, tmp_path / "club")
    found = dkqs.read_graph(tmp_path / "club").attributes
    assert found[["club", "age"]].to_dict("index") == {str(node): own for node, own in graph.nodes.items()}


@pytest.mark.slow
def test_a_graph_past_the_limit_is_refused_within_4_gigabytes(tmp_path):
    banner = "%%MatrixMarket matrix coordinate pattern general"
    (tmp_path / "nodes.mtx").write_text(f"{banner}\n{2 * 10**9} {2 * 10**9} 1\n1 2\n")
    (tmp_path / "nodes.net").write_text(f"*Vertices {2 * 10**9}\n*Edges\n1 2\n2 3\n")
    (tmp_path / "edges.gz").write_bytes(gzip.compress(b"1234567 7654321\n" * 25_000_000, 1))
    program = """if True:
        import resource, dkqs, pytest
        resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
        for graph, L in (("complete", 10**4), ("nodes.mtx", None), ("nodes.net", None), ("edges.gz", None)):
            with pytest.raises(ValueError, match="10,000,000"):
                dkqs.solve("simulation", L, rule="network_sis", graph=graph, parameters={"lambda": 1})
    """
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def of_text(folder, text, **options):
    path = folder / f"graph{len(list(folder.iterdir()))}"
    path.write_text(text)
    return dkqs.read_graph(path, **options)


def test_a_separator_that_few_lines_of_neighbours_have(tmp_path):
    text = "Ann Lee\tBo Ray\tCy Fox\nBo Ray\nCy Fox\n"
    with pytest.raises(ValueError, match="`separator: tab`"):
        of_text(tmp_path, text, layout="neighbours")
    assert of_text(tmp_path, text, layout="neighbours", separator="tab").nodes == [
        "Ann Lee",
        "Bo Ray",
        "Cy Fox",
    ]
    assert arcs_of(of_text(tmp_path, "a;b;c\nb\nc\n", layout="neighbours")) == arcs_in("a-b a-c")


def test_zeros_bring_a_question_only_where_all_pairs_are_listed(tmp_path):
    ring = "".join(f"{node},{(node + 1) % 9},{node % 3 / 10}\n" for node in range(9))
    network = of_text(tmp_path, f"source,target,p_value\n{ring}")
    assert len(arcs_of(network)) == 18 and not network.account.changes
    groups = "".join(f"{a}{g},{b}{g},{w}\n" for g in "xyz" for a, b, w in ("ab2", "ac0", "bc1"))
    visits = "".join(f"{bee},{plant},{(bee + ord(plant)) % 3}\n" for bee in range(4) for plant in "pqrs")
    for pairs in (groups, visits):
        with pytest.raises(ValueError, match="Is a pair with 0"):
            of_text(tmp_path, f"id1,id2,seen\n{pairs}")


def test_a_matrix_whose_names_R_has_respelled(tmp_path):
    text = '"","X101","X102","X103"\n"101",0,1,2\n"102",1,0,0\n"103",2,0,0\n'
    with pytest.raises(ValueError, match="`layout: matrix` or `layout: incidence`"):
        of_text(tmp_path, text)
    assert arcs_of(of_text(tmp_path, text, layout="matrix")) == arcs_in("101-102 101-103:2")
    with pytest.raises(ValueError, match="no repeats to count"):
        of_text(tmp_path, text, layout="matrix", repeats="count")
