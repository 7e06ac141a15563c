"""Turn the numbers inside a rule into data, so that changing one compiles nothing.

`optax.adam(0.1)` and `optax.adam(0.2)` are different closures, and `jit` would compile each. Their
traces differ only in literals. With the literals taken out, the trace is a static *form* that both
share, and the literals are arrays that can be passed to one program, or stacked for `vmap`.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.extend import core

from lagrangejax.errors import InputError
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.step import Limits, Rule, call_rule


class _Form:
    """A trace with its constants as parameters. Equal forms compute the same function."""

    def __init__(self, jaxpr: core.Jaxpr, result: Any) -> None:
        self.jaxpr, self.result = jaxpr, result
        place: dict[Any, int] = {}

        def define(variables: Any) -> tuple[Any, ...]:
            place.update((variable, len(place)) for variable in variables)
            return tuple((variable.aval.shape, variable.aval.dtype) for variable in variables)

        def use(variables: Any) -> tuple[int, ...]:
            return tuple(place[variable] for variable in variables)

        # Traces nested in parameters compare by identity, which errs toward compiling again.
        self._key = (
            result,
            define(jaxpr.constvars),
            define(jaxpr.invars),
            tuple(
                (eqn.primitive, tuple(eqn.params.items()), use(eqn.invars), define(eqn.outvars))
                for eqn in jaxpr.eqns
            ),
            use(jaxpr.outvars),
        )
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Form) and self._key == other._key


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class _Lifted:
    """A function as a pytree, whose leaves are its numbers."""

    numbers: list[Any]
    form: _Form = dataclasses.field(metadata={"static": True})

    @property
    def operations(self) -> list[str]:
        """The names of the traced operations, which unlike the form are alike in every process."""
        return [eqn.primitive.name for eqn in self.form.jaxpr.eqns]

    def __call__(self, *arguments: Any) -> Any:
        outputs = jax.core.eval_jaxpr(self.form.jaxpr, self.numbers, *jax.tree.leaves(arguments))
        return jax.tree.unflatten(self.form.result, outputs)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LiftedRule:
    """A rule as a pytree, valid for duals of one shape."""

    init: _Lifted
    update: _Lifted

    def bind(self, dual: Dual, limits: Limits) -> Rule:
        """The rule as an optax transformation again."""

        def update(gradient: Any, state: Any, point: Any, *, value: Any, **_: Any) -> Any:
            return self.update(dual, state, point, value, gradient, limits)

        return optax.GradientTransformationExtraArgs(self.init, update)


def lift_rule(rule: Rule, dual: Dual, limits: Limits) -> LiftedRule:
    if not (callable(getattr(rule, "init", None)) and callable(getattr(rule, "update", None))):
        raise InputError(
            f"a rule is an optax transformation such as optax.adam(0.03), not {rule!r}"
        )
    point = jax.ShapeDtypeStruct((dual.start.size,), dual.start.dtype)
    value = jax.ShapeDtypeStruct((), dual.start.dtype)
    init, state = lift(rule.init, point)

    def update(dual: Dual, state: Any, point: Any, loss: Any, gradient: Any, limits: Limits) -> Any:
        move, after = call_rule(dual, rule, state, point, loss, gradient, limits)
        return move.astype(point.dtype), jax.tree.map(_same_type, state, after)

    return LiftedRule(init, lift(update, dual, state, point, value, point, limits)[0])


def _same_type(old: jax.Array, new: Any) -> jax.Array:
    """A loop needs a state of fixed types, and optax states may start in another precision."""
    new = jnp.asarray(new)
    if new.shape != old.shape or (
        jnp.issubdtype(new.dtype, jnp.floating) and not jnp.issubdtype(old.dtype, jnp.floating)
    ):
        raise InputError(
            f"the rule's init gives a state of {old.dtype}{list(old.shape)}, "
            f"and its update one of {new.dtype}{list(new.shape)}: they must agree"
        )
    return new if new.dtype == old.dtype else new.astype(old.dtype)


def lift(function: Callable[..., Any], *arguments: Any) -> tuple[_Lifted, Any]:
    """A function as a pytree, and the shapes of its result."""
    # The wrapper keeps JAX from caching a trace that holds the tracers of a finished `vmap`.
    closed, shapes = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
    numbers, constants = list(closed.consts), list(closed.jaxpr.constvars)

    def lifted(atom: Any) -> core.Var:
        if not isinstance(atom, core.Literal):
            return atom
        numbers.append(np.asarray(atom.val, atom.aval.dtype))
        constants.append(core.Var(atom.aval))
        return constants[-1]

    eqns = [eqn.replace(invars=list(map(lifted, eqn.invars))) for eqn in closed.jaxpr.eqns]
    outvars = list(map(lifted, closed.jaxpr.outvars))
    jaxpr = closed.jaxpr.replace(constvars=constants, eqns=eqns, outvars=outvars)
    return _Lifted(numbers, _Form(jaxpr, jax.tree.structure(shapes))), shapes
