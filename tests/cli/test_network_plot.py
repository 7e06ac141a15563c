import dataclasses
import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import lagrangejax as lj
from lagrangejax.cli.network_plot import draw_design
from tests.networks import tiny_network

pytestmark = pytest.mark.filterwarnings("error")


def drawn(network):
    found, figure = lj.design(network, time_limit=0), Figure()
    axes = figure.subplots()
    draw_design(axes, network, found)
    figure.savefig(io.BytesIO(), format="svg")
    return axes, found


@pytest.mark.parametrize("links", ["undirected", "directed"])
def test_every_link_is_drawn_without_coordinates_and_names_stay_text(links):
    network = tiny_network(3, links)
    names = [f"$\\bad{node}$" for node in range(network.num_nodes)]
    nowhere = np.full((network.num_nodes, 2), np.nan)
    axes, found = drawn(
        dataclasses.replace(network, name="$\\x$", node_names=names, coordinates=nowhere)
    )
    unbuilt, built = (len(lines.get_segments()) for lines in axes.collections[:2])
    assert (built, built + unbuilt) == ((found.capacity > 0).sum(), network.num_links)
    assert set(names) <= {label.get_text() for label in axes.texts}


def test_a_link_shows_its_load_and_capacity():
    network = lj.Network.from_arrays(
        link_ends=[(0, 1)], facilities=[[(40_000, 1)]], demand_ends=[(0, 1)], demand_value=[75]
    )
    assert "75/40k" in [label.get_text() for label in drawn(network)[0].texts]
