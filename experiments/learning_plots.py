"""Pictures of learned schedules, and of how rules converge."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit


def plot_schedule(schedules, path):
    """Step length and momenta against the share of the budget, with a line for each seed."""
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    rate, momentum, memory = figure.subplots(1, 3)
    for weights in schedules:
        done = np.linspace(0, 100, len(weights["memory"]))
        for block, colour in enumerate(("C0", "C1")):
            rate.semilogy(done, np.exp(2 * weights["rate"][:, block]), ".-", color=colour)
            momentum.plot(done, expit(weights["momentum"][:, block]), ".-", color=colour)
        memory.plot(done, expit(weights["memory"]), ".-", color="C7")
    rate.legend(["link prices", "prices of (12)"], frameon=False)
    rate.set(title="Step length", xlabel="oracle call")
    momentum.set(title="Momentum b1", xlabel="oracle call", ylim=(0, 1))
    memory.set(title="Memory of the square b2", xlabel="oracle call", ylim=(0, 1))
    figure.savefig(path, dpi=90)


def plot_convergence(panels, path):
    """`panels` maps a title to each rule's gaps, which are (networks, calls)."""
    figure = Figure(figsize=(2 + 3.6 * len(panels), 3.4), layout="constrained")
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, rules) in zip(row, panels.items(), strict=True):
        for name, gaps in rules.items():
            best = np.maximum(np.fmin.accumulate(np.asarray(gaps), axis=1), 1e-6)
            curve, width = np.exp(np.log(best).mean(axis=0)), 2.2 if "learned" in name else 1
            axes.semilogy(np.arange(1, len(curve) + 1), curve, label=name, linewidth=width)
        axes.set(title=title, xlabel="oracle call")
        axes.grid(alpha=0.3)
    row[0].set_ylabel("gap to the LP (geometric mean)")
    figure.legend(*row[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)
