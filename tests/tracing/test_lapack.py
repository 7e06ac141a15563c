import jax
import jax.numpy as jnp
import numpy as np

import lagrangejax as lj
from lagrangejax.tracing.lapack import must_run_alone, solve_symmetric
from tests.rules.driving import drive

ROOTS = np.random.default_rng(0).normal(size=(3, 4, 6)).astype(np.float32)


def total(solve):
    def of_root(root):
        return jnp.sin(solve(root @ root.T + jnp.eye(4), root[:, :2])).sum()

    return jax.jit(jax.vmap(jax.value_and_grad(of_root)))


def test_a_batch_has_the_values_and_slopes_of_the_plain_solve_but_no_batched_call():
    own, plain = total(solve_symmetric), total(jnp.linalg.solve)
    for found, expected in zip(own(ROOTS), plain(ROOTS), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-6)
    assert must_run_alone(plain.lower(ROOTS))
    assert not must_run_alone(own.lower(ROOTS))


def test_batches_of_bundles_may_run_side_by_side():
    runs = jax.vmap(lambda step: drive(lj.rules.proximal_bundle(first_step=step), 3)[1])
    assert not must_run_alone(jax.jit(runs).lower(jnp.ones(8)))
