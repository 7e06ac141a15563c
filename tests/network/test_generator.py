import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path

from lagrangejax.errors import InputError
from lagrangejax.network import _topology
from lagrangejax.network.generator import PAPER_NETWORKS, generate, paper_network
from lagrangejax.network.model import LINK_MODELS, Model
from tests.network.comparing import assert_same
from tests.networks import tiny_network


def relaxed_cost(network):
    """The LP with explicit capacities and flows summed by source, or None if it is infeasible."""
    n, m, links = network.num_nodes, network.num_links, network.model.links
    incidence = np.zeros((n, m))
    np.add.at(incidence, (network.link_ends, np.arange(m)[:, None]), [1, -1])
    supply = np.zeros((n, n))
    places = network.demand_ends[:, :1], network.demand_ends
    np.add.at(supply, places, network.demand_size[:, None] * [1, -1])
    offers = network.facility_link == np.arange(m)[:, None]
    capacity = offers * np.minimum(network.facility_capacity, 1e9)
    sharing = np.ones((1, 2)) if links == "undirected" else np.eye(2)
    loads = sparse.kron(np.tile(sharing, n), sparse.eye(m))
    arcs = np.hstack([incidence, -incidence * (links != "directed")])
    return linprog(
        np.concatenate([np.tile(network.routing_cost, 2 * n), network.facility_cost]),
        sparse.bmat([[loads, -np.tile(capacity, (len(sharing), 1))], [None, offers * 1.0]]),
        np.concatenate([np.tile(network.installed_capacity, len(sharing)), np.ones(m)]),
        sparse.hstack([sparse.kron(sparse.eye(n), arcs), np.zeros((n * n, offers.shape[1]))]),
        supply.ravel(),
    ).fun


@pytest.mark.parametrize("name", PAPER_NETWORKS)
def test_the_warm_start_is_not_optimal_on_the_papers_networks(name):
    network = paper_network(name)
    prices = np.zeros((network.num_nodes,) * 2)
    ratio = (network.facility_cost / network.facility_capacity).reshape(network.num_links, -1)
    prices[tuple(network.link_ends.T)] = ratio.min(axis=1)
    distance = shortest_path(prices, directed=False)[tuple(network.demand_ends.T)]
    assert distance @ network.demand_size < 0.997 * relaxed_cost(network)


def test_the_papers_networks_have_its_sizes_and_never_change():
    networks = [paper_network(f"D.{number}") for number in range(1, 21)]
    sizes = [(each.num_nodes, each.num_links, each.num_demands) for each in networks]
    assert (sizes[0], sizes[14], sizes[19]) == ((10, 15, 45), (34, 70, 595), (50, 100, 1225))
    digest = hashlib.sha256()
    for network in networks:
        for field in ("link_ends", "facility_capacity", "facility_cost", "demand_ends"):
            digest.update(getattr(network, field).astype("<f8").tobytes())
        digest.update(network.demand_size.astype("<f8").tobytes())
    assert digest.hexdigest()[:16] == "38fd385e43ea4979"


@given(st.data(), st.integers(2, 8), st.sampled_from(LINK_MODELS), st.integers(0, 2**70))
def test_any_options_give_a_routable_simple_graph(data, nodes, links, seed):
    directed, pairs = links == "directed", nodes * (nodes - 1)
    count = data.draw(st.integers(nodes - 1 + directed, pairs if directed else pairs // 2))
    demands = data.draw(st.integers(0, pairs))
    network = generate(
        nodes,
        count,
        seed=seed,
        demands=demands,
        facilities=data.draw(st.integers(1, 40)),
        headroom=1,
        demand_spread=data.draw(st.floats(0, 4)),
        long_links=data.draw(st.floats(0, 1)),
        model=Model(links=links),
    )
    ends = network.link_ends if directed else np.sort(network.link_ends)
    for rows, expected in ((ends, count), (network.demand_ends, demands)):
        assert len(rows) == len({(a, b) for a, b in rows if a != b}) == expected
    assert relaxed_cost(network) is not None


def test_routing_in_blocks_changes_nothing(monkeypatch):
    whole = generate(30, 50)
    monkeypatch.setattr(_topology, "_BLOCK_ENTRIES", 200)
    assert_same(generate(30, 50), whole)


def test_options_do_what_they_say():
    def mean_length(network):
        return np.linalg.norm(
            np.diff(network.coordinates[network.link_ends], axis=1), axis=2
        ).mean()

    assert mean_length(generate(60, 180, long_links=1)) > 2 * mean_length(generate(60, 180))
    assert np.ptp(generate(20, 40, demand_spread=0).demand_size) == 0
    sizes = generate(20, 40, demand_spread=5).demand_size
    assert 1e4 < sizes.max() / sizes.min() < 1.1e5
    loose = generate(20, 40, headroom=1e4)
    assert loose.facility_capacity.min() > loose.total_demand
    rich = generate(20, 40, installed=0.25, routing_cost=1, setup_cost=1)
    assert np.count_nonzero(rich.installed_capacity) == 10
    assert min(rich.routing_cost.min(), rich.setup_cost.min()) > 0
    np.testing.assert_equal(rich.facility_cost, generate(20, 40).facility_cost)
    assert not np.array_equal(rich.link_ends, generate(20, 40, seed=1).link_ends)


@pytest.mark.parametrize(
    "options",
    [{"links": 3}, {"links": 11}, {"nodes": 5.0}, {"seed": -1}, {"headroom": 0.5}, {"demands": 21}],
)
def test_wrong_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        generate(**{"nodes": 5, "links": 6} | options)


def test_tiny_networks_can_be_routed_under_the_strictest_model():
    assert all(relaxed_cost(tiny_network(seed, "directed")) is not None for seed in range(50))
