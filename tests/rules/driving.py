"""Run a rule without the solver, on a small loss with kinks and a box."""

import jax
import jax.numpy as jnp
import numpy as np

# The last two coordinates are fixed, as padding makes them. The first ends at its lower bound.
CENTRE = np.array([-1.0, 0.7, 1.9, 0.0, 0.0])
WEIGHTS = np.array([1.0, 2.0, 0.5, 0.0, 0.0])
LOWER = np.array([0.0, 0.0, -np.inf, 0.0, 0.0])
UPPER = np.array([np.inf, 3.0, np.inf, 0.0, 0.0])
START = np.array([0.5, 0.0, 1.0, 0.0, 0.0])
LEAST = -9.0


def drive(rule, steps, dtype=np.float32, size=5, stretch=1.0):
    """The points and losses of a run, and the first and last state."""
    centre, weights, lower, upper, start = (
        jnp.asarray(part[:size], dtype) for part in (CENTRE, WEIGHTS, LOWER, UPPER, START)
    )
    facts = {"lower": lower, "upper": upper, "blocks": ((size,),), "budget": jnp.int32(steps)}
    facts |= {"nodes": jnp.int32(5), "links": jnp.int32(8), "target": jnp.asarray(-9.05, dtype)}

    def loss(point):
        return (weights * jnp.abs(stretch * point - centre)).sum() - 10

    def step(carry, _):
        point, state = carry
        value, slope = jax.value_and_grad(loss)(point)
        move, state = rule.update(slope, state, point, value=value, grad=slope, **facts)
        return (jnp.clip(point + move, lower, upper), state), (point, value)

    first = rule.init(start)
    (_, last), (points, values) = jax.lax.scan(step, (start, first), length=steps)
    return points, values, first, last


def feed(rule, gradients, values, points=None, **extra):
    """The moves and states of a rule that is shown a fixed sequence, in float64."""
    points = np.zeros_like(gradients) if points is None else points
    free = np.full(gradients.shape[1], np.inf)
    extra = {"lower": -free, "upper": free} | extra

    def step(state, seen):
        gradient, value, point = seen
        move, state = rule.update(gradient, state, point, value=value, grad=gradient, **extra)
        return state, (move, state)

    def run(*seen):
        return jax.lax.scan(step, rule.init(seen[2][0]), seen)[1]

    with jax.enable_x64(True):
        given = (np.asarray(part, float) for part in (gradients, values, points))
        return jax.device_get(jax.jit(run)(*given))
