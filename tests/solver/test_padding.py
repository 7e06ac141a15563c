import jax
import jax.numpy as jnp
import numpy as np
import pytest

import lagrangejax as lj
from tests.duals import ORACLES

pytestmark = pytest.mark.compilation("least")


@pytest.mark.parametrize("relax", ORACLES.values(), ids=ORACLES)
def test_a_stack_of_padded_duals_keeps_each_theta(relax):
    model = lj.Model(links="bidirected")
    sizes = [(5, 9, 0.5), (18, 25, 0), (7, 7, 0)]
    duals = [relax(lj.generate(n, m, demands=n, installed=i, model=model)) for n, m, i in sizes]
    padded = lj.pad_duals(duals)
    stack = jax.tree.map(lambda *leaves: jnp.stack(leaves), *padded)
    values = jax.jit(jax.vmap(lambda dual: dual(dual.project(1.5 * dual.start))))(stack)
    expected = [lj.certify(dual, 1.5 * dual.start) for dual in duals]
    np.testing.assert_allclose(values, expected, rtol=1e-5)
    assert [lj.certify(dual, 1.5 * dual.start) for dual in padded] == expected


def test_link_models_are_not_mixed():
    networks = [
        lj.generate(5, 9, model=lj.Model(links=links)) for links in ("undirected", "directed")
    ]
    with pytest.raises(lj.InputError, match="link model"):
        lj.pad_duals([lj.path_relaxation(network) for network in networks])
