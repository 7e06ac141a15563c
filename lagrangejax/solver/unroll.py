"""A run of fixed length, which `jax.grad` can pass through."""

import functools
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jax import lax
from jax.extend import core
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules.registry import as_rule
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.lifted_rule import LiftedRule, lift_rule
from lagrangejax.solver.step import Limits, Rule, State, first_state, make_limits, step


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
    rule = _with_guarded_roots(lifted.bind(dual, limits))

    def one_step(state: State, _: None) -> tuple[State, jax.Array]:
        state, info = step(dual, rule, state)
        return state, info.value

    first = first_state(dual, rule, limits, average_solutions=False)
    return lax.scan(jax.checkpoint(one_step, prevent_cse=False), first, length=length)[1]


def _with_guarded_roots(rule: Rule) -> Rule:
    """The same rule, whose square roots have the derivative 0 at 0 and not infinity.

    Adam and every norm take such a root wherever a subgradient is zero, and one of them would turn
    the whole gradient into NaN.
    """

    def update(*arguments: Any, **extra: Any) -> Any:
        trace = jax.make_jaxpr(lambda: rule.update(*arguments, **extra), return_shape=True)
        closed, shapes = trace()
        return jax.tree.unflatten(jax.tree.structure(shapes), _run_guarded(closed))

    return optax.GradientTransformationExtraArgs(rule.init, update)


def _run_guarded(closed: core.ClosedJaxpr, *arguments: Any) -> list[Any]:
    jaxpr = closed.jaxpr
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atoms: Any) -> list[Any]:
        return [atom.val if isinstance(atom, core.Literal) else known[atom] for atom in atoms]

    for eqn in jaxpr.eqns:
        inputs, name = read(eqn.invars), eqn.primitive.name
        if name == "sqrt":
            zero = inputs[0] == 0
            outputs = [jnp.where(zero, 0, jnp.sqrt(jnp.where(zero, 1, inputs[0])))]
        elif name == "jit":
            outputs = _run_guarded(eqn.params["jaxpr"], *inputs)
        elif name == "cond":
            branches = [functools.partial(_run_guarded, part) for part in eqn.params["branches"]]
            outputs = lax.switch(inputs[0], branches, *inputs[1:])
        else:
            with eqn.ctx.manager:
                result = eqn.primitive.bind(*inputs, **eqn.primitive.get_bind_params(eqn.params))
            outputs = result if eqn.primitive.multiple_results else [result]
        known.update(zip(eqn.outvars, outputs, strict=True))
    return read(jaxpr.outvars)
