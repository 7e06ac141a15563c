"""A picture of what the learned rule does on the duals of each family."""

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import lagrangejax as lj

CALLS, DUALS = 500, 3  # of each family
TITLES = ("Median step length", "Spread of step lengths, 90% / 10%", "Median momentum")


@jax.jit
def schedule(dual):
    """(calls, 3) as in TITLES, over the multipliers that have a slope and lie within their box."""
    rule = lj.learn.cycles_rule(lj.learn.learned_weights(), finish=False)

    def call(state, _):
        state, _ = lj.step(dual, rule, state)
        own, point = state.rule_state, state.multipliers
        counts = (own.square > 0) & (dual.lower < point) & (point < dual.upper)
        return state, jnp.where(counts, jnp.stack([own.steering.rate, own.steering.fresh]), jnp.nan)

    return jax.lax.scan(call, lj.init(dual, rule, max_iterations=CALLS), length=CALLS)[1]


def summary(dual):
    rates, fresh = np.asarray(schedule(dual))[1:].swapaxes(0, 1)
    low, middle, high = np.nanquantile(rates, [0.1, 0.5, 0.9], axis=1)
    return np.log([middle, high / low, 1 - np.nanmedian(fresh, axis=1)])


def plot_schedules(duals, path):
    """`duals` maps each family to its duals by name. Those of middling size are drawn."""
    figure = Figure(figsize=(10, 3), layout="constrained")
    panels = figure.subplots(1, len(TITLES))
    for family, named in duals.items():
        by_size = sorted(named.values(), key=lambda dual: dual.size)
        middling = by_size[(len(by_size) - DUALS) // 2 :][:DUALS]
        curves = np.exp(np.nanmean(list(map(summary, middling)), axis=0))
        for axes, curve in zip(panels, curves, strict=True):
            axes.plot(np.arange(2, CALLS + 1), curve, label=family, linewidth=1.2)
    for axes, title, scale in zip(panels, TITLES, ("log", "log", "linear"), strict=True):
        axes.set(title=title, xlabel="oracle call", yscale=scale)
        axes.grid(alpha=0.3)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)
