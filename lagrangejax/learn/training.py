"""Fit the weights of any rule to a set of duals."""

import functools
import numbers
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from lagrangejax._cores import usable_cores
from lagrangejax._files import PathLike, require_writable
from lagrangejax.errors import InputError
from lagrangejax.learn.checkpoint import Progress, fingerprint, resume, write_progress
from lagrangejax.learn.estimators import by_backpropagation, by_evolution
from lagrangejax.learn.examples import bucket_duals, log_gap
from lagrangejax.learn.record import Report, Training
from lagrangejax.solver.dual import Dual
from lagrangejax.solver.own.host_oracle import HostOracle
from lagrangejax.solver.padding import form_of
from lagrangejax.solver.step import Rule
from lagrangejax.solver.unroll import unroll, values_until
from lagrangejax.tracing.lapack import must_run_alone

Loss = Callable[[jax.Array, jax.Array], jax.Array]

_METHODS = ("evolution", "backpropagation")
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}
_FAINT = 0.1  # below this share of the mean length, a gradient is mostly rounding
_EXPLODED = 1e4  # a gradient's length, as a multiple of the lower quartile of its batch


def train(
    make_rule: Callable[[Any], Rule],
    weights: Any,
    duals: Sequence[Dual],
    optima: ArrayLike,
    *,
    method: str = "evolution",
    steps: int = 200,
    max_iterations: int | Sequence[int] = 100,
    loss: Loss = log_gap,
    optimizer: optax.GradientTransformation | None = None,
    batch_size: int = 8,
    population: int = 32,
    noise: float = 0.05,
    balance: bool = False,
    buckets: int = 3,
    validation: float = 0.2,
    report_every: int = 25,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    progress: Callable[[Report], None] | None = print,
) -> Training:
    """Minimise the mean loss of `make_rule(weights)`. Ctrl-C gives the best weights so far.

    Args:
        weights: any pytree, such as an Equinox or Flax module, where training starts. Its
            functions, text, flags, random keys and unsigned counters stay as they are.
        optima: each dual's maximum, such as `lp_value(network)`.
        method: `evolution` for antithetic evolution strategies, or `backpropagation`.
        steps: of the optimizer, each on `batch_size` duals drawn at random.
        max_iterations: a run's oracle calls. From a list each run draws its own, and validation
            takes the first.
        loss: of theta at each call (T,) and the optimum.
        optimizer: by default Adam, with a rate that falls from 0.02 to 0.001.
        population: for evolution, the runs on each dual. It is even, and 16 or 32 is fastest.
        noise: for evolution, the standard deviation added to each weight.
        balance: give the gradients of a batch about the same length, so that duals whose loss is
            noisy do not drown the others.
        buckets: about how many shapes the duals are padded to.
        validation: the share of the duals, from the end of the list, that only choose among the
            weights. With 0 the last weights are returned.
        report_every: the steps between validations, checkpoints and calls of `progress`.
        checkpoint: a file that is kept up to date. The same call resumes from it.
    """
    budgets = np.ravel(max_iterations).tolist()
    _require_settings(method, population, noise, validation, budgets)
    _require_counts(1, steps=steps, batch_size=batch_size, buckets=buckets)
    _require_counts(1, report_every=report_every)
    _require_counts(0, seed=seed)
    padded, targets = bucket_duals(duals, buckets), _as_optima(optima, len(duals))
    trained = len(padded) - int(np.ceil(validation * len(padded) - 1e-9))
    if trained < 1:
        raise InputError(f"no dual is left to train on: there are {len(padded)}, less validation")
    if optimizer is None:
        rate = optax.cosine_decay_schedule(0.02, steps, alpha=0.05)
        optimizer = optax.adam(rate, b2=0.99)
    trainable, with_the_rest = _split(weights)
    flat, unflatten = ravel_pytree(trainable)
    if not flat.size:
        raise InputError("the weights hold no number to train")

    def objective(flat: jax.Array, dual: Dual, optimum: jax.Array, budget: int) -> jax.Array:
        return loss(
            unroll(dual, make_rule(with_the_rest(unflatten(flat))), max_iterations=budget), optimum
        )

    @functools.partial(jax.jit, static_argnums=0, compiler_options=_WIDE_VECTORS)
    def estimate(
        lengths: tuple[int, ...], flat: jax.Array, dual: Dual, optimum: Any, which: Any, draw: Any
    ) -> Any:
        """On runs of `lengths[which]` calls. Backpropagation needs a program for each length."""
        if method == "backpropagation":
            return by_backpropagation(lambda flat: objective(flat, dual, optimum, *lengths), flat)

        def on_dual(flat: jax.Array) -> jax.Array:
            rule = make_rule(with_the_rest(unflatten(flat)))
            values = values_until(dual, rule, jnp.asarray(lengths)[which], max(lengths))
            losses = [lambda calls=calls: loss(values[:calls], optimum) for calls in lengths]
            return jax.lax.switch(which, losses)

        return by_evolution(on_dual, flat, jax.random.key(draw), population, noise)

    def descend(flat: jax.Array, state: Any, gradient: jax.Array) -> Any:
        change, state = optimizer.update(unflatten(gradient), state, unflatten(flat))
        return flat + ravel_pytree(change)[0], state

    programs: dict[Any, tuple[ThreadPoolExecutor, Future[Any]]] = {}

    def start_estimate(flat: jax.Array, index: int, budget: int, draw: Any) -> Future[Any]:
        """It is traced here, under the caller's settings of JAX, and compiles on a thread."""
        lengths = (budget,) if method == "backpropagation" else tuple(sorted(set(budgets)))
        example = padded[index], jnp.asarray(targets[index]), np.int32(lengths.index(budget))
        if (key := (forms[index], lengths)) not in programs:
            lowered = estimate.lower(lengths, flat, *example, draw)
            # An oracle outside JAX may keep a state, which the order of its calls would change.
            alone = isinstance(padded[index].oracle, HostOracle) or must_run_alone(lowered)
            pool = in_turn if alone else side_by_side
            programs[key] = pool, pool.submit(lowered.compile)
        pool, program = programs[key]
        return pool.submit(_finished, program, flat, *example, draw)

    forms = list(map(form_of, padded))
    in_turn, side_by_side = ThreadPoolExecutor(1), ThreadPoolExecutor(usable_cores())
    measure, move = jax.jit(objective, static_argnums=3), jax.jit(descend)
    show = progress or (lambda _: None)

    def reported(now: Progress, losses: list[float]) -> Progress:
        held_out = zip(padded[trained:], targets[trained:], strict=True)
        score = _mean([measure(now.weights, *example, budgets[0]) for example in held_out])
        now = now.with_report(Report(now.step, _mean(losses), score))
        if checkpoint is not None:
            write_progress(checkpoint, now, identity)
        return now

    now = Progress(0, flat, optimizer.init(unflatten(flat)), flat, ())
    if checkpoint is not None:
        require_writable(checkpoint)
        newer = ["balance"] if balance else []  # stored checkpoints know only the others
        settings = (method, steps, budgets, batch_size, population, noise, trained, seed, *newer)
        traced = [
            (functools.partial(objective, budget=budgets[0]), flat, padded[0], targets[0]),
            (descend, flat, now.optimizer_state, flat),
        ]
        identity = fingerprint(settings, (flat, padded, targets), padded, traced)
        now = resume(checkpoint, now, identity)
    try:
        if not now.reports:
            now = reported(now, [])
            show(now.reports[-1])
        losses: list[float] = []
        while now.step < steps:
            # Each step has its own stream, so a resumed run draws what an unbroken one would.
            random = np.random.default_rng([seed, now.step])
            batch = [
                start_estimate(now.weights, i, int(random.choice(budgets)), draw)
                for i in random.choice(trained, batch_size, replace=batch_size > trained)
                for draw in [random.integers(2**32, dtype=np.uint32)]
            ]
            values, gradients = map(np.array, zip(*(one.result() for one in batch), strict=True))
            losses += values.tolist()
            gradient = _batch_gradient(values, gradients, method == "backpropagation", balance)
            flat, state = move(now.weights, now.optimizer_state, gradient)
            now = now._replace(step=now.step + 1, weights=flat, optimizer_state=state)
            if now.step % report_every == 0 or now.step == steps:
                now, losses = reported(now, losses), []
                show(now.reports[-1])
    except KeyboardInterrupt:
        pass
    finally:
        for pool in (in_turn, side_by_side):
            pool.shutdown(cancel_futures=True)
    return Training(with_the_rest(unflatten(now.best)), now.reports)


def _finished(program: Future[Any], flat: jax.Array, *arguments: Any) -> Any:
    with jax.enable_x64(flat.dtype == np.float64):
        return jax.device_get(program.result()(flat, *arguments))


def _batch_gradient(
    losses: np.ndarray, gradients: np.ndarray, may_explode: bool, balance: bool
) -> np.ndarray:
    """(W,) from (batch, W). A run that diverged or is chaotic must not spoil the others."""
    lengths = np.linalg.norm(gradients.astype(np.float64), axis=1)
    # The optimizer keeps squares, and would never move again after one that overflows.
    usable = np.isfinite(losses) & (lengths < np.sqrt(np.finfo(gradients.dtype).max))
    if not usable.any():
        raise InputError("no run of a batch has a finite gradient: check the rule and the loss")
    if may_explode and (sizes := lengths[usable & (lengths > 0)]).size:
        usable &= lengths <= _EXPLODED * np.quantile(sizes, 0.25, method="lower")
    if balance and (typical := lengths[usable].mean()) > 0:
        gradients = (gradients / (lengths + _FAINT * typical)[:, None]).astype(gradients.dtype)
    return gradients[usable].mean(axis=0)


def _mean(values: list[Any]) -> float:
    return float(np.mean(values)) if values else float("nan")


def _split(weights: Any) -> tuple[Any, Callable[[Any], Any]]:
    """The numbers to train, with None for each other leaf, and a function that puts those back."""
    structure: Any
    leaves, structure = jax.tree.flatten(weights)
    trained = list(map(_is_trainable, leaves))

    def with_the_rest(tree: Any) -> Any:
        new = iter(jax.tree.leaves(tree))
        return structure.unflatten(
            next(new) if own else leaf for leaf, own in zip(leaves, trained, strict=True)
        )

    floats = (
        jnp.asarray(leaf, jnp.result_type(float)) if own else None
        for leaf, own in zip(leaves, trained, strict=True)
    )
    return structure.unflatten(floats), with_the_rest


def _is_trainable(leaf: Any) -> bool:
    if isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return any(jnp.issubdtype(leaf.dtype, kind) for kind in (jnp.floating, jnp.signedinteger))
    return isinstance(leaf, numbers.Real) and not isinstance(leaf, bool)


def _as_optima(optima: ArrayLike, count: int) -> np.ndarray:
    targets = np.asarray(optima, jnp.result_type(float))
    if targets.shape != (count,):
        raise InputError(f"optima must have one number for each of {count} duals")
    if not (np.isfinite(targets) & (targets != 0)).all():
        raise InputError("a relative gap needs optima that are finite and not zero")
    return targets


def _require_settings(
    method: str, population: int, noise: float, validation: float, budgets: list[Any]
) -> None:
    if method not in _METHODS:
        raise InputError(f"method must be {' or '.join(_METHODS)}, not {method!r}")
    _require_counts(2, population=population)
    if population % 2:
        raise InputError(f"population must be even, as its runs come in pairs, not {population}")
    if not 0 < noise < np.inf:
        raise InputError(f"noise must be positive, not {noise}")
    if not 0 <= validation < 1:
        raise InputError(f"validation must be a share from 0 to below 1, not {validation}")
    for budget in budgets or [budgets]:
        _require_counts(1, max_iterations=budget)


def _require_counts(least: int, **counts: Any) -> None:
    for name, count in counts.items():
        if not isinstance(count, numbers.Integral) or count < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {count!r}")
