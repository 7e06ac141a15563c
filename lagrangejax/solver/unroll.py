"""A run of fixed length, which `jax.grad` can pass through."""

import functools
import numbers

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules.registry import as_rule
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.lifted_rule import LiftedRule, lift_rule
from lagrangejax.solver.step import Limits, Rule, State, first_state, make_limits, step
from lagrangejax.tracing.finite_slopes import with_finite_slopes, without_overflow


def unroll(
    dual: Dual,
    rule: Rule | str | None = None,
    *,
    max_iterations: int | None = None,
    upper_bound: ArrayLike | None = None,
) -> jax.Array:
    """(max_iterations,) theta at each oracle call, differentiable in every number of the rule.

    The steps are those of `solve`, as are the arguments. A run that ends early repeats its last
    value. The values are in the working precision, and are no proof. The backward pass keeps one
    state for each call and computes the rest again.

    >>> import optax
    >>> dual = Dual.from_function(lambda x: -jnp.abs(x - 2).sum(), jnp.zeros(1))
    >>> float(jax.grad(lambda rate: unroll(dual, optax.sgd(rate), max_iterations=4)[-1])(0.5))
    3.0
    """
    if not isinstance(dual, Dual):
        raise InputError(f"unroll takes a Dual, such as path_relaxation(network), not {dual!r}")
    length = dual.budget if max_iterations is None else max_iterations
    if not isinstance(length, numbers.Integral):
        raise InputError(f"max_iterations must be a whole number that is not traced, not {length}")
    limits = make_limits(dual, int(length), None, upper_bound)
    return _values(dual, lift_rule(as_rule(rule), dual, limits), limits, int(length))


@functools.partial(jax.jit, static_argnums=3)
def _values(dual: Dual, lifted: LiftedRule, limits: Limits, length: int) -> jax.Array:
    def one_step(state: State, _: None) -> tuple[State, jax.Array]:
        state, own = without_overflow((state, lifted))
        state, info = step(dual, with_finite_slopes(own.bind(dual, limits)), state)
        return state, info.value

    first = first_state(dual, lifted.bind(dual, limits), limits, average_solutions=False)
    return lax.scan(jax.checkpoint(one_step, prevent_cse=False), first, length=length)[1]


def values_until(dual: Dual, rule: Rule, calls: jax.Array, longest: int) -> jax.Array:
    """(longest,) as from `unroll` for a traced number of calls, and then -inf. Not for `grad`.

    Under a `vmap` that shares `calls`, a rule's count stays shared, so it takes only one branch.
    """
    limits = make_limits(dual, calls, None, None)
    bound = lift_rule(as_rule(rule), dual, limits).bind(dual, limits)

    def one_step(call: jax.Array, carry: tuple[State, jax.Array]) -> tuple[State, jax.Array]:
        state, info = step(dual, bound, carry[0])
        return state, carry[1].at[call].set(info.value)

    first = first_state(dual, bound, limits, average_solutions=False)
    return lax.fori_loop(0, calls, one_step, (first, jnp.full(longest, -jnp.inf, dual.dtype)))[1]
