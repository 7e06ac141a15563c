"""A second problem: a Lagrangian bound for set covering, checked against HiGHS.

Choose columns of least cost so that each row is covered. With a price u >= 0 on each row,

    theta(u) = sum_i u[i] + sum_j min(0, cost[j] - sum_i u[i] covers[i, j])

is a lower bound, and its maximum is the LP relaxation.
"""

import jax.numpy as jnp
import numpy as np
from scipy.optimize import linprog

import lagrangejax as lj


def random_problem(rows, columns, seed=0):
    """(rows, columns) which column covers which row, and (columns,) the costs."""
    random = np.random.default_rng(seed)
    covers = random.random((rows, columns)) < 0.05
    covers[np.arange(rows), random.integers(columns, size=rows)] = True
    return covers.astype(float), random.integers(1, 101, columns).astype(float)


def covering_dual(covers, cost):
    # theta closes over NumPy arrays, so that the proof can evaluate it in float64.
    def theta(prices):
        return prices.sum() + jnp.minimum(cost - prices @ covers, 0).sum()

    return lj.Dual.from_function(theta, start=jnp.zeros(len(covers)), nonnegative=True)


def lp_by_highs(covers, cost):
    return linprog(
        cost, A_ub=-covers, b_ub=-np.ones(len(covers)), bounds=(0, 1), method="highs"
    ).fun


def main(rows=200, columns=1000):
    problem = random_problem(rows, columns)
    result, exact = lj.solve(covering_dual(*problem)), lp_by_highs(*problem)
    print(f"proven bound  {result.lower_bound:.5f} after {result.iterations} calls")
    print(f"LP by HiGHS   {exact:.5f}")
    print(result.status)


if __name__ == "__main__":
    main()
