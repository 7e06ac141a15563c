"""How many calls a relaxation gets in its time, by a clock that only its oracle calls move."""

from types import SimpleNamespace

import jax.numpy as jnp
import optax
import pytest

import lagrangejax as lj
from lagrangejax.relaxations import best

pytestmark = pytest.mark.compilation("least")


@pytest.mark.parametrize(
    ("seconds_per_call", "calls"),
    [(1 / 1024, 2000), (1 / 64, 570), (1 / 4, 30), (4, 6)],
    ids=["all fit", "some fit", "few fit", "only the trial fits"],
)
def test_a_large_dual_gets_the_calls_that_fit_its_time(monkeypatch, seconds_per_call, calls):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def solve(*arguments, progress, **options):
        def tick(made, value):
            clock.now = made * seconds_per_call
            progress(made, value)

        return lj.solve(*arguments, progress=tick, **options)

    monkeypatch.setattr(best, "time", clock)
    monkeypatch.setattr(best, "solve", solve)
    dual = lj.Dual.from_function(jnp.sum, jnp.zeros(500_000))
    # The trial makes 6 calls, and the run gets nine tenths of what is left of the 10 s.
    assert best._calls_within(dual, optax.sgd(1.0), 2000, 10.0, 2.5, {}) == calls
