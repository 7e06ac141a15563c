import json
import re
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import lagrangejax as lj
from lagrangejax.learn.estimators import by_evolution
from lagrangejax.solver.dual import Evaluation

pytestmark = pytest.mark.compilation("least")


def parabola_oracle(curvature, x):
    return Evaluation(10 - (curvature * (x - 1) ** 2).sum() / 2, curvature * (1 - x), None, x[0])


def parabola(size, curvature=4.0):
    """From 0, one step of length 1 / curvature reaches the maximum, which is 10."""
    return lj.Dual(
        oracle=parabola_oracle,
        data=np.full(size, curvature, np.float32),
        start=np.zeros(size, np.float32),
        lower=np.full(size, -np.inf, np.float32),
        upper=np.full(size, np.inf, np.float32),
        scale=np.float32(1),
        blocks=((size,),),
    )


def fit(duals=None, make_rule=lambda weights: optax.sgd(weights["rate"]), **changes):
    duals = [parabola(size) for size in (2, 5, 3, 4, 3)] if duals is None else duals
    settings = {
        "optima": [10.0] * len(duals),
        "steps": 60,
        "max_iterations": 2,
        "loss": lambda values, optimum: optimum - values[-1],
        "batch_size": 2,
        "population": 8,
        "noise": 0.02,
        "buckets": 1,
        "report_every": 10,
        "progress": None,
    }
    return lj.learn.train(make_rule, {"rate": 0.05}, duals, **settings | changes)


@pytest.mark.parametrize("method", ["evolution", "backpropagation"])
def test_training_finds_the_step_that_is_known_to_be_best(method):
    training = fit(method=method)
    assert training.weights["rate"] == pytest.approx(0.25, abs=0.01)
    assert [report.step for report in training.reports] == [0, 10, 20, 30, 40, 50, 60]
    assert training.reports[0].validation_loss == pytest.approx(3 * 2 * 0.8**2)


def test_validation_duals_choose_the_weights_and_never_train_them():
    duals = [parabola(2)] * 4 + [parabola(2, curvature=10.0)]
    training = fit(duals, method="backpropagation", report_every=1)
    assert training.weights["rate"] == pytest.approx(0.1, abs=0.011)
    assert training.reports[-1].training_loss < 0.01


def test_without_validation_the_last_weights_are_returned(capsys):
    training = fit(method="backpropagation", validation=0, progress=print, max_iterations=[2, 3])
    assert training.weights["rate"] == pytest.approx(0.25, abs=0.01)
    assert re.fullmatch(
        r"step 60, training loss 0\.0\d\d", capsys.readouterr().out.splitlines()[-1]
    )


def test_an_interrupted_run_resumes_to_the_same_result(tmp_path):
    path, seen = tmp_path / "training.json", []

    def interrupt(report):
        if report.step == 20:
            raise KeyboardInterrupt

    assert fit(checkpoint=path, progress=interrupt).reports[-1].step == 20
    resumed, unbroken = fit(checkpoint=path, progress=seen.append), fit()
    assert [report.step for report in seen] == [30, 40, 50, 60]
    assert resumed.weights == unbroken.weights
    assert resumed.reports[1:] == unbroken.reports[1:] != fit(seed=1).reports[1:]

    for change in (
        {"seed": 1},
        {"optimizer": optax.adam(0.5)},
        {"make_rule": lambda weights: optax.sgd(2 * weights["rate"])},
        {"duals": [parabola(size, 3.0) for size in (2, 5, 3, 4, 3)]},
    ):
        with pytest.raises(lj.InputError, match="checkpoint of other"):
            fit(checkpoint=path, **change)
    path.write_text(json.dumps(json.loads(path.read_text()) | {"arrays": []}))
    with pytest.raises(lj.InputError, match="damaged"):
        fit(checkpoint=path)


def test_a_checkpoint_of_the_first_release_resumes(request, tmp_path):
    path, seen = shutil.copy(request.path.with_name("training-version-1.json"), tmp_path), []
    training = fit(checkpoint=path, progress=seen.append)
    assert [report.step for report in seen] == [30, 40, 50, 60]
    assert training.weights["rate"] == pytest.approx(0.25, abs=0.01)


def test_a_checkpoint_tells_rules_apart_by_their_inner_branches(tmp_path):
    def branching(factor):
        def make(weights):
            def move(slope, _):
                return weights["rate"] * jax.lax.cond(
                    slope[0] < 0, lambda: -factor * slope, lambda: slope
                )

            return optax.stateless(move)

        return make

    fit(make_rule=branching(1.5), checkpoint=tmp_path / "file", steps=1)
    with pytest.raises(lj.InputError, match="checkpoint of other"):
        fit(make_rule=branching(2.5), checkpoint=tmp_path / "file", steps=1)


def test_exploding_gradients_do_not_spoil_the_others():
    def loss(values, optimum):
        return jnp.where(optimum > 10, optimum * values[-1], optimum - values[-1])

    exploding = {"optima": [1e9, 1e25, 10, 10], "loss": loss, "batch_size": 4, "validation": 0}
    training = fit([parabola(2)] * 4, method="backpropagation", **exploding)
    assert training.weights["rate"] == pytest.approx(0.25, abs=0.01)


def test_balance_keeps_one_steep_dual_from_outvoting_two_others():
    def loss(values, optimum):
        return jnp.where(optimum > 10, 100.0, 1.0) * (10 - values[-1])

    duals = [parabola(2, 2.0), parabola(2), parabola(2)]
    settings = {"optima": [11, 10, 10], "loss": loss, "batch_size": 3, "validation": 0}
    plain, balanced = (fit(duals, steps=150, balance=on, **settings) for on in (False, True))
    assert plain.weights["rate"] == pytest.approx(0.47, abs=0.03)
    assert balanced.weights["rate"] < 0.42


def test_each_drawn_budget_reaches_the_rule_and_the_loss():
    def make_rule(weights):
        def update(gradient, state, _, *, budget, **__):
            return -weights["rate"] * gradient / budget, state

        return optax.GradientTransformationExtraArgs(lambda _: (), update)

    settings = {"optimizer": optax.sgd(0.0), "noise": 1e-4, "report_every": 1, "batch_size": 1}
    training = fit([parabola(1)] * 2, make_rule, max_iterations=[2, 5], steps=12, **settings)
    exact = {round(2 * (1 - 0.2 / calls) ** (2 * calls - 2), 2) for calls in (2, 5)}
    assert {round(report.training_loss, 2) for report in training.reports[1:]} == exact


def test_evolution_sees_a_jump_that_has_no_derivative():
    def jump(weights):
        return jnp.where(weights[0] > 0, 1.0, 0.0) + 3 * weights[1]

    estimate = jax.jit(lambda key: by_evolution(jump, jnp.zeros(2), key, 40_000, 0.5))
    loss, gradient = estimate(jax.random.key(0))
    assert loss == pytest.approx(0.5, abs=1e-3)
    np.testing.assert_allclose(gradient, [1 / (0.5 * np.sqrt(2 * np.pi)), 3], atol=0.1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"method": "guess"}, "method must be"),
        ({"population": 7}, "even"),
        ({"noise": 0}, "noise"),
        ({"steps": 0}, "steps"),
        ({"seed": -1}, "seed"),
        ({"max_iterations": []}, "max_iterations"),
        ({"validation": 1}, "validation"),
        ({"optima": [10.0]}, "one number for each"),
        ({"optima": [0.0] * 5}, "not zero"),
        ({"duals": [parabola(2)]}, "no dual is left"),
        ({"duals": []}, "no dual is left"),
        ({"duals": ["D.1"]}, "expected a Dual"),
        ({"loss": lambda values, _: jnp.nan * values[-1], "validation": 0}, "finite gradient"),
        ({"loss": lambda values, _: jnp.nan * values[-1], "method": "backpropagation"}, "finite"),
    ],
)
def test_bad_settings_are_named(change, cause):
    with pytest.raises(lj.InputError, match=cause):
        fit(**change)


def test_buckets_keep_the_order_and_join_similar_sizes():
    padded = lj.learn.bucket_duals([parabola(size) for size in (9, 2, 8, 3)], 2)
    assert [dual.start.size for dual in padded] == [9, 3, 9, 3]
    assert [np.sum(np.asarray(dual.upper) > 0) for dual in padded] == [9, 2, 8, 3]


@pytest.mark.parametrize(
    ("values", "gap"),
    [([-30, -12], 0.2), ([-15, np.nan], 0.5), ([-15, np.inf], 0.5), ([-15, -9.9999], 1e-6)],
)
def test_the_gap_is_that_of_the_best_finite_value(values, gap):
    assert np.exp(lj.learn.log_gap(np.array(values, np.float32), -10.0)) == pytest.approx(gap, 1e-5)


def test_leaves_that_are_no_numbers_stay_as_they_are(tmp_path):
    fixed = {"activation": jax.nn.relu, "name": "mine", "on": True, "key": jax.random.key(0)}

    def make_rule(weights):
        return optax.sgd(weights["activation"](weights["rate"]) if weights["on"] else 0)

    options = {"steps": 40, "max_iterations": 2, "validation": 0, "batch_size": 1, "progress": None}
    options |= {"loss": lambda values, optimum: optimum - values[-1], "checkpoint": tmp_path / "f"}
    weights = lj.learn.train(
        make_rule, fixed | {"rate": 0.05}, [parabola(2)], [10], **options
    ).weights
    assert weights["rate"] == pytest.approx(0.25, abs=0.03)
    assert all(weights[name] is leaf for name, leaf in fixed.items())
