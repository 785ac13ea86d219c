import networkx as nx
import numpy as np
import pytest
from scipy.spatial import distance_matrix

from netsim import InputError, Result, from_arrays, from_graph, run

PLACES = np.array([[0, 0], [10, 0], [10, 10], [0, 10], [3, 4], [7, 6]], float)
DISTANCES = distance_matrix(PLACES, PLACES)
KNOWN = np.where(np.arange(6)[:, None] < 4, PLACES, np.nan)
PAIRS = np.column_stack(np.triu_indices(6, 1))


@pytest.mark.parametrize(
    "arguments",
    [
        (KNOWN, [0, 1, 2, 3], PAIRS, DISTANCES[tuple(PAIRS.T)]),
        (KNOWN, np.arange(6) < 4, None, DISTANCES),
        (PLACES, [1, 1, 1, 1, 0, 0]),
    ],
)
def test_arrays_in_and_out(arguments):
    result = run(from_arrays(*arguments, overrides={"ranging.sigma": 0}))
    np.testing.assert_allclose(result.to_array(), PLACES, atol=1e-3)
    np.testing.assert_array_equal(result.to_frame()[["x", "y"]], result.to_array())


def test_a_graph_in_and_out_and_saved(tmp_path):
    names = ["a,b", '"q"', "#3", "=x", (1, 2), 7]
    graph = nx.Graph()
    graph.add_nodes_from((name, {"pos": PLACES[k], "anchor": True} if k < 4 else {}) for k, name in enumerate(names))
    graph.add_weighted_edges_from(((names[a], names[b], DISTANCES[a, b]) for a, b in PAIRS), "range")
    result = run(from_graph(graph))
    found = result.to_graph()
    assert list(found) == list(map(str, names))
    assert found.nodes["(1, 2)"]["pos"] == pytest.approx([3, 4], abs=1e-3)
    assert found.edges["a,b", "(1, 2)"]["range"] == 5
    result.save(tmp_path)
    assert run(tmp_path / "result.json").estimates == result.estimates
    assert nx.utils.graphs_equal(Result.load(tmp_path).to_graph(), found)


@pytest.mark.parametrize(
    ("arguments", "key"),
    [
        (([1, 2, 3], [0]), "positions"),
        ((KNOWN, [0, 9]), "anchors"),
        ((KNOWN, [True, False]), "anchors"),
        ((KNOWN, [0], [[0, 9]], [1]), "pairs"),
        ((KNOWN, [0], PAIRS, [1]), "pairs"),
        ((KNOWN, [0], None, np.zeros((6, 6))), "ranges"),
    ],
)
def test_bad_arrays_are_named(arguments, key):
    with pytest.raises(InputError, match=f"^{key}: "):
        from_arrays(*arguments)
