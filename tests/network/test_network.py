from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_equal

from lagrangejax.errors import InputError
from lagrangejax.network.model import Model
from lagrangejax.network.network import Network
from tests.network.comparing import assert_same

ARRAYS = {
    "link_ends": [(0, 1), (1, 2), (0, 2)],
    "facilities": [[(10, 5), (40, 12)], [], [(np.inf, 7)]],
    "demand_ends": [(0, 2)],
    "demand_value": [8],
}


def test_from_arrays_fills_in_defaults():
    network = Network.from_arrays(**ARRAYS, routing_cost=2)
    assert (network.node_names, network.demand_names) == (("N1", "N2", "N3"), ("D1",))
    assert_equal(network.facility_link, [0, 0, 2])
    assert_equal(network.facilities(0), ([10, 40], [5, 12]))
    assert_equal(network.routing_cost, [2, 2, 2])
    assert network.total_demand == 8


def test_from_arrays_takes_a_padded_array():
    padded = np.array([[(10, 5), (40, 12)], [(0, 0), (0, 0)], [(np.inf, 7), (0, 0)]])
    network = Network.from_arrays(**ARRAYS | {"facilities": padded})
    assert_same(network, Network.from_arrays(**ARRAYS))


def test_from_arrays_without_links_or_demands():
    network = Network.from_arrays(link_ends=[], facilities=[], node_names=["a", "b"])
    assert (network.num_nodes, network.link_ends.shape, network.total_demand) == (2, (0, 2), 0)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"link_ends": [0, 1, 2]}, "pairs"),
        ({"link_ends": [(0, 1), (1, 2), (0, -1)]}, "whole numbers from 0 to 2, not -1"),
        ({"demand_ends": [(0, 1.5)]}, "not 1.5"),
        ({"demand_ends": [("a", "b")]}, "real numbers"),
        ({"demand_ends": [(0, 1e12)]}, "too many nodes"),
        ({"facilities": [[(1, 1)]]}, "each of the 3 links"),
        ({"facilities": [[], [(-1, 1)], []]}, "facility_capacity of link 'L2' is negative"),
        ({"facilities": [[], [(1, np.inf)], []]}, "facility_cost of link 'L2' is not finite"),
        ({"demand_value": [np.nan]}, "demand 'D1' is not finite"),
        ({"demand_value": [1, 2]}, r"shape \(1,\)"),
        ({"routing_unit": 0}, "must be positive"),
        ({"commodity_cost": [[1], [-1], [1]]}, "link 'L2' is negative"),
        ({"coordinates": [(0, np.nan)] * 3}, "both NaN"),
        ({"node_names": ["a", "b", "a"]}, "two nodes are named 'a'"),
        ({"node_names": ["a", "b"]}, "from 0 to 1"),
        ({"link_names": [1, 2, 3]}, "strings"),
        ({"model": "directed"}, "must be a Model"),
    ],
)
def test_wrong_arrays_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        Network.from_arrays(**ARRAYS | change)


@pytest.mark.parametrize(
    "change",
    [
        {"setup_cost": [0, -1, 0]},
        {"facility_link": [2, 0, 0]},
        {"facility_capacity": [1, 0, 1]},
        {"admissible_paths": {0: {"P": (3,)}}},
    ],
)
def test_replace_checks_too(change):
    with pytest.raises(InputError, match=next(iter(change))):
        replace(Network.from_arrays(**ARRAYS), **change)


def test_arrays_are_read_only_copies():
    values = np.array([8.0])
    network = Network.from_arrays(**ARRAYS | {"demand_value": values})
    values[0] = 9
    assert_equal(network.demand_size, [8])
    arrays = [value for value in vars(network).values() if isinstance(value, np.ndarray)]
    assert arrays
    assert not any(array.flags.writeable for array in arrays)


@pytest.fixture
def nx():
    return pytest.importorskip("networkx")


def test_from_networkx(nx):
    graph = nx.MultiDiGraph()
    graph.add_node("New York", pos=(1, 2))
    graph.add_edge("New York", 7, facilities=[(10, 5), (40, 12)], routing_cost=3, name="main")
    graph.add_edge("New York", 7, capacity=20, cost=9)
    graph.add_edge(7, "New York", installed_capacity=4)
    expected = Network.from_arrays(
        node_names=["New York", "7"],
        coordinates=[(1, 2), (np.nan, np.nan)],
        link_names=["main", "L2", "L3"],
        link_ends=[(0, 1), (0, 1), (1, 0)],
        facilities=[[(10, 5), (40, 12)], [(20, 9)], []],
        installed_capacity=[0, 0, 4],
        routing_cost=[3, 0, 0],
        demand_ends=[(1, 0)],
        demand_value=[2],
        model=Model(links="directed"),
    )
    assert_same(Network.from_networkx(graph, {(7, "New York"): 2}), expected)
    assert_same(Network.from_networkx(graph, [(7, "New York", 2)]), expected)


def test_wrong_graphs_are_refused(nx):
    graph = nx.Graph([(0, 1, {"capacity": 1, "cost": 1})])
    for arguments, model, cause in (
        ((nx.path_graph(2), {}), None, r"edge \(0, 1\) needs"),
        ((graph, {(0, 5): 1}), None, "5, which is not in the graph"),
        ((graph, [1, 2]), None, "demands must be"),
        ((graph, {}), Model(links="directed"), "directed graph"),
        (([], {}), None, "networkx graph"),
    ):
        with pytest.raises(InputError, match=cause):
            Network.from_networkx(*arguments, model=model)
