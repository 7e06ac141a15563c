"""The iteration loop."""

import functools
import time
import types
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from lagrangejax.errors import InputError
from lagrangejax.rules.registry import as_rule
from lagrangejax.solver.deadline import MAX_STEPS, Deadline, next_steps
from lagrangejax.solver.derivative import with_envelope_derivative
from lagrangejax.solver.dual import Dual, is_traced
from lagrangejax.solver.lifted_rule import LiftedRule, StoredRule, lift_rule
from lagrangejax.solver.own.host_oracle import watching
from lagrangejax.solver.result import Result, less_allowance, proven_bound
from lagrangejax.solver.status import Status
from lagrangejax.solver.step import Limits, Rule, State, first_state, make_limits, step
from lagrangejax.tracing.lifting import Lifted
from lagrangejax.tracing.memory_maps import clear_caches_if_crowded
from lagrangejax.tracing.stored import stored


def solve(
    dual: Dual,
    rule: Rule | str | None = None,
    *,
    max_iterations: ArrayLike | None = None,
    patience: ArrayLike | None = None,
    upper_bound: ArrayLike | None = None,
    time_limit: float | None = None,
    history: bool = False,
    average_solutions: bool = False,
    progress: Callable[[int, float], None] | None = None,
) -> Result:
    """Maximise a dual. It works under `jit`, `vmap` and `grad`. Ctrl-C gives the best bound so far.

    Args:
        dual: the function to maximise.
        rule: any optax transformation, or a rule's name. The default needs no setting.
        max_iterations: the most oracle calls, by default the dual's `budget`.
        patience: stop after so many calls in a row with no better value (the paper's MaxIt).
        upper_bound: the cost of a known solution, in place of the dual's own.
        time_limit: in seconds, compilation included. Not under `jit` or `vmap`.
        history: keep theta at each call.
        average_solutions: keep an average of the subproblem's solutions.
        progress: called now and then with the calls made and the best value, which is unproven.

    >>> dual = Dual.from_function(lambda x: 5 - jnp.abs(x - 2).sum(), jnp.zeros(3))
    >>> round(solve(dual).lower_bound, 2)
    5.0
    """
    if not isinstance(dual, Dual):
        raise InputError(f"solve takes a Dual, such as path_relaxation(network), not {dual!r}")
    with Deadline(time_limit) as deadline:
        limits = make_limits(dual, max_iterations, patience, upper_bound)
        if isinstance(rule, StoredRule) and not average_solutions and _can_be_stored(dual, limits):
            return _solve_on_host(
                dual, *_stored_run(dual, rule, limits), deadline, history, progress
            )
        lifted = lift_rule(as_rule(rule, average_solutions), dual, limits)
        state = _begin(dual, lifted, limits, average_solutions)
        if not is_traced((dual, lifted, state)):
            lifted = jax.tree.map(_on_device, lifted)
            go_on = functools.partial(_advance, dual, lifted, recorded=MAX_STEPS)
            return _solve_on_host(dual, go_on, state, deadline, history, progress)

    if time_limit is not None:
        raise InputError("time_limit needs the host's clock: under jit or vmap use max_iterations")
    length = dual.budget if max_iterations is None else max_iterations
    if history and isinstance(length, jax.core.Tracer):
        raise InputError("a history has max_iterations entries, so that number cannot be traced")
    run = functools.partial(
        _solve_traced, int(np.asarray(length)) if history else 0, average_solutions
    )
    return with_envelope_derivative(run, dual, lifted, limits)


def _on_device(number: Any) -> jax.Array:
    """`device_put` takes its time even where it has nothing to do."""
    return number if isinstance(number, jax.Array) else jax.device_put(number)


def _solve_traced(
    recorded: int, average_solutions: bool, dual: Dual, lifted: LiftedRule, limits: Limits
) -> Result:
    state = _begin(dual, lifted, limits, average_solutions)
    state, values = _advance(dual, lifted, state, limits.max_iterations, max(recorded, 1))
    if recorded and not jax.debug_nans.value:
        values = jnp.where(jnp.arange(recorded) < state.iterations, values, jnp.nan)
    return Result(
        lower_bound=less_allowance(state.best_value, state.best_magnitude),
        multipliers=state.best_multipliers,
        iterations=state.iterations,
        status=state.status,
        history=values if recorded else None,
        solution=state.solution,
    )


def advance(
    one_step: Callable[[Any], tuple[Any, jax.Array]], state: Any, steps: ArrayLike, recorded: int
) -> tuple[Any, jax.Array]:
    """Step one run, or a batch, until all have ended or `steps` are made.

    Also gives theta at the first `recorded` steps, with -inf for those not made.
    """

    def unfinished(carry: Any) -> jax.Array:
        made, state, _ = carry
        return (made < steps) & jnp.any(state.status == Status.RUNNING.value)

    def body(carry: Any) -> Any:
        made, state, values = carry
        state, value = one_step(state)
        return made + 1, state, jax.lax.dynamic_update_index_in_dim(values, value, made, 0)

    values = jnp.full((recorded, *state.best_value.shape), -jnp.inf, state.best_value.dtype)
    return jax.lax.while_loop(unfinished, body, (jnp.int32(0), state, values))[1:]


@functools.partial(jax.jit, static_argnums=3)
def _begin(dual: Dual, lifted: LiftedRule, limits: Limits, average_solutions: bool) -> State:
    state = first_state(dual, lifted.bind(dual, limits), limits, average_solutions)
    # Weak types would make the loop compile again on its second call.
    return jax.tree.map(lambda leaf: leaf.astype(leaf.dtype), state)


@functools.partial(jax.jit, static_argnames="recorded")
def _advance(
    dual: Dual, lifted: LiftedRule, state: State, steps: ArrayLike, recorded: int
) -> tuple[State, jax.Array]:
    def one_step(state: State) -> tuple[State, jax.Array]:
        state, info = step(dual, lifted.bind(dual, state.limits), state)
        return state, info.value

    return advance(one_step, state, steps, recorded)


def _can_be_stored(dual: Dual, limits: Limits) -> bool:
    """Whether the dual is concrete, and runs none of a user's code."""
    parts = jax.tree.leaves(dual.data, is_leaf=lambda part: isinstance(part, Lifted))
    return (
        isinstance(dual.oracle, types.FunctionType)
        and dual.oracle.__module__.startswith("lagrangejax.")
        and not any(isinstance(part, Lifted) for part in parts)
        and not is_traced((dual, limits))
    )


def _stored_run(dual: Dual, rule: StoredRule, limits: Limits) -> tuple[Callable[..., Any], State]:
    """The programs of `_begin` and `_advance`. The rule is traced only if they are not on disk."""
    lifted = functools.cache(lambda: lift_rule(rule, dual, limits))

    def begin(dual_: Dual, limits_: Limits) -> Any:
        return jax.tree.leaves(lifted()), _begin(dual_, lifted(), limits_, False)

    def go_on(dual_: Dual, numbers: Any, state: State, steps: ArrayLike) -> Any:
        own = jax.tree.unflatten(jax.tree.structure(lifted()), numbers)
        return _advance(dual_, own, state, steps, MAX_STEPS)

    name = f"{rule.name} on {dual.oracle.__module__}"
    numbers, state = stored(rule.folder, f"begin {name}", begin, dual, limits)(dual, limits)
    examples = (dual, numbers, state._replace(best_magnitude=None), np.int32(1))
    program = stored(rule.folder, f"advance {name}", go_on, *examples)
    return functools.partial(program, dual, numbers), state


def _solve_on_host(
    dual: Dual,
    go_on: Callable[[State, ArrayLike], tuple[State, jax.Array]],
    state: State,
    deadline: Deadline,
    history: bool,
    progress: Callable[[int, float], None] | None,
) -> Result:
    clear_caches_if_crowded()
    state = state._replace(best_magnitude=None)  # the proof makes its own allowance
    pieces = []
    steps, made, status = 1, 0, Status.RUNNING
    while status == Status.RUNNING:
        began = time.monotonic()
        with watching(dual) as interrupted:
            state, values = go_on(state, np.int32(steps))
            before, made = made, int(state.iterations)
            status = Status(int(state.status))
            if interrupted():  # the last call was not completed
                status, made = Status.INTERRUPTED, made - 1
        steps = next_steps(steps, time.monotonic() - began)
        if history:
            pieces.append(np.asarray(values)[: made - before])
        if progress is not None:
            progress(made, float(state.best_value))
        status = status or deadline.status
    return Result(
        lower_bound=proven_bound(dual, state.best_multipliers),
        multipliers=state.best_multipliers,
        iterations=made,
        status=status,
        history=np.concatenate(pieces) if history else None,
        solution=state.solution,
    )
