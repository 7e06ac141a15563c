"""SG1-SG6 and R1-R6 against the paper's formulas, which are written here for a maximisation."""

import jax.numpy as jnp
import numpy as np
import pytest

import lagrangejax as lj
from tests.rules.driving import feed

pytestmark = pytest.mark.compilation("least")

NODES, LINKS, UPPER_BOUND = 3, 5, 50.0
RANDOM = np.random.default_rng(0)
SUBGRADIENTS = RANDOM.normal(size=(25, 4))
THETAS = RANDOM.integers(0, 6, 25).astype(float)  # with ties, which count as failures


def directions(name, subgradients):
    found = [subgradients[0]]
    for g, before in zip(subgradients[1:], subgradients, strict=False):
        d = found[-1]
        ratio, obtuse = np.linalg.norm(g) / np.linalg.norm(d), g @ d < 0
        sigma = {
            "SG1": 0,
            "SG2": -1.5 * (g @ d) / (d @ d) if obtuse else 0,
            "SG3": ratio if obtuse else 0,
            "SG4": 0.8,
            "SG5": ratio,
        }
        new = 0.7 * g + 0.3 * before if name == "SG6" else g + sigma[name] * d
        found.append(g if np.linalg.norm(new) < 1e-6 else new)
    return np.array(found)


def betas(name, thetas):
    calls = np.arange(len(thetas))
    failures = np.concatenate([[0], np.cumsum(thetas[1:] <= thetas[:-1])])
    return {
        "R1": 2 / 2.0**failures,
        "R2": 2 / 2.0 ** (calls // (2 * NODES)),
        "R3": 2 / 2.0 ** (calls // (2 * LINKS)),
        "R4": 0.01,
        "R5": 0.1,
        "R6": 1.99,
    }[name]


def moves(rule, subgradients, thetas):
    return feed(rule, -subgradients, -thetas, target=-UPPER_BOUND, nodes=NODES, links=LINKS)[0]


@pytest.mark.parametrize("name", ["SG1-R1", "SG2-R2", "SG3-R4", "SG4-R3", "SG5-R6", "SG6-R5"])
def test_the_moves_are_those_of_equation_14(name):
    direction, step = name.split("-")
    d = directions(direction, SUBGRADIENTS)
    lengths = betas(step, THETAS) * (UPPER_BOUND - THETAS) / (d * d).sum(axis=1)
    found = moves(lj.rules.named(name), SUBGRADIENTS, THETAS)
    np.testing.assert_allclose(found, lengths[:, None] * d, rtol=1e-10)


def test_a_direction_that_vanishes_gives_way_to_the_subgradient():
    found = moves(lj.rules.named("SG5-R5"), np.array([[1.0, 0], [-2, 0]]), np.array([10.0, 30]))
    np.testing.assert_allclose(found, [[4, 0], [-1, 0]])


def test_a_name_takes_other_numbers():
    rule = lj.rules.named("SG4-R4", beta=0.5, sigma=1.0)
    found = moves(rule, np.array([[1.0, 0], [0, 1]]), np.array([48.0, 46]))
    np.testing.assert_allclose(found, [[1, 0], [1, 1]])


def test_what_a_rule_lacks_is_named():
    dual = lj.Dual.from_function(lambda x: -jnp.abs(x - 1).sum(), jnp.zeros(2))
    with pytest.raises(lj.InputError, match="upper_bound"):
        lj.solve(dual, "SG1-R4")
    with pytest.raises(lj.InputError, match="halve_every"):
        lj.solve(dual, "SG1-R2", upper_bound=1)
