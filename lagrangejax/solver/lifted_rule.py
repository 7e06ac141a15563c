"""A rule as a pytree of its numbers, which one compiled program takes as an argument."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import optax

from lagrangejax.errors import InputError
from lagrangejax.rules.registry import FrozenRule
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.misfits import explained_failures, require_fit
from lagrangejax.solver.step import Limits, Rule, as_rules_see, call_rule
from lagrangejax.tracing.identity import plain_key, restore_key
from lagrangejax.tracing.lifting import Lifted, lift


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class LiftedRule:
    """A rule as a pytree, valid for duals of one shape."""

    init: Lifted
    update: Lifted

    def bind(self, dual: Dual, limits: Limits) -> Rule:
        """The rule as an optax transformation again."""

        def update(gradient: Any, state: Any, point: Any, *, value: Any, **_: Any) -> Any:
            return self.update(dual, state, point, value, gradient, limits)

        return optax.GradientTransformationExtraArgs(self.init, update)


class StoredRule(optax.GradientTransformationExtraArgs):
    """A rule that `name` describes in full, so that its compiled runs may be kept in `folder`."""

    name: str
    folder: str

    @classmethod
    def of(cls, rule: Rule, name: str, folder: str) -> "StoredRule":
        marked = cls(*rule)
        marked.name, marked.folder = name, folder
        return marked


def lift_rule(rule: Rule, dual: Dual, limits: Limits) -> LiftedRule:
    require_fit(rule, dual)
    if not isinstance(rule, FrozenRule):
        return _lift_rule(rule, dual, limits)
    leaves, structure = jax.tree.flatten((dual, limits))
    kept = _place_for(rule, structure, tuple(map(jax.typeof, leaves)), jax.enable_x64.value)
    if not kept:
        lifted = _lift_rule(rule, dual, limits)
        with jax.ensure_compile_time_eval():
            kept.append(jax.device_put(lifted))
    return kept[0]


@functools.lru_cache(maxsize=64)
def _place_for(*_: Any) -> list[LiftedRule]:
    """Tracing a rule takes longer than a short run does."""
    return []


def _lift_rule(rule: Rule, dual: Dual, limits: Limits) -> LiftedRule:
    point = jax.eval_shape(as_rules_see, dual.start)
    value = jax.ShapeDtypeStruct((), dual.dtype)
    own_types: Any = None

    def init(point: Any) -> Any:
        nonlocal own_types
        state = rule.init(point)
        own_types = jax.tree.map(jax.typeof, state)
        return jax.tree.map(plain_key, state)

    def update(dual: Dual, state: Any, point: Any, loss: Any, gradient: Any, limits: Limits) -> Any:
        before = jax.tree.map(restore_key, state, own_types)
        move, after = call_rule(dual, rule, before, point, loss, gradient, limits)
        move = jax.tree.map(lambda part, own: part.astype(own.dtype), move, point)
        return move, jax.tree.map(_same_type, state, after)

    with explained_failures():
        lifted_init, state = lift(init, point)
        return LiftedRule(lifted_init, lift(update, dual, state, point, value, point, limits)[0])


def _same_type(old: jax.Array, new: Any) -> jax.Array:
    """A loop needs a state of fixed types, and optax states may start in another precision."""
    new = jnp.asarray(plain_key(new))
    if new.shape != old.shape or (
        jnp.issubdtype(new.dtype, jnp.floating) and not jnp.issubdtype(old.dtype, jnp.floating)
    ):
        raise InputError(
            f"the rule's init gives a state of {old.dtype}{list(old.shape)}, "
            f"and its update one of {new.dtype}{list(new.shape)}: they must agree"
        )
    return new if new.dtype == old.dtype else new.astype(old.dtype)
