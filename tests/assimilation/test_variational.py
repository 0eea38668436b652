from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import least_squares
from scipy.sparse.linalg import aslinearoperator

import daviz

LORENZ, START = daviz.Lorenz63(), np.array([-4.62, -6.61, 17.94])
DATA = daviz.observe(LORENZ.run(START, 50), range(0, 51, 10), 1.0, rng=0)
BACKGROUND = START + np.array([1, -1, 2])
B = np.array([[4.0, 1, 0], [1, 2, -1], [0, -1, 3]])


def smoother(step, data, mean, P):
    """The Kalman filter, then the backward pass of Rauch, Tung and Striebel."""
    at, stored = {batch.step: batch for batch in data.batches(len(mean))}, []
    for k in range(data.steps[-1] + 1):
        if k:
            mean, P = step @ mean, step @ P @ step.T
        if k in at:
            H = at[k].matrix()
            K = P @ H.T @ np.linalg.inv(H @ P @ H.T + np.diag(at[k].variance))
            mean, P = mean + K @ (at[k].values - H @ mean), P - K @ H @ P
        stored.append((mean, P))
    smoothed = mean
    for filtered, P in stored[-2::-1]:
        gain = P @ step.T @ np.linalg.inv(step @ P @ step.T)
        smoothed = filtered + gain @ (smoothed - step @ filtered)
    return smoothed, mean


@pytest.mark.parametrize("given_jacobian", [True, False])
def test_on_a_linear_model_it_is_the_kalman_smoother(given_jacobian):
    rng = np.random.default_rng(0)
    F, values = rng.standard_normal((3, 3)), rng.standard_normal((4, 2))
    values[1, 0] = np.nan
    model = daviz.custom_model(lambda x: F @ x, 3, 0.01, (lambda x: F) if given_jacobian else None)
    data = daviz.Observations([0, 7, 8, 40], values, [0.5, 2], operator=rng.random((4, 2, 3)))
    result = daviz.var4d(model, data, [1, 0, -1], B, tolerance=0)
    expected = smoother(expm(0.01 * F), data, np.array([1.0, 0, -1]), B)
    assert result.status == "converged"
    np.testing.assert_allclose([result.initial_state, result.final_state], expected, atol=1e-7)


def test_on_lorenz_it_is_an_independent_least_squares_solve():
    model = daviz.Lorenz63(0.001)
    data = daviz.observe(model.run(START, 500), range(0, 501, 100), 0.5, indices=[0, 2], rng=1)

    def equations(t, s):
        return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]

    def residuals(x):
        run = solve_ivp(equations, (0, 0.5), x, "DOP853", data.steps / 1000, rtol=1e-12, atol=1e-12)
        prior = np.linalg.solve(np.linalg.cholesky(B), x - BACKGROUND)
        return np.concatenate([prior, (run.y[[0, 2]].T - data.values).ravel() / np.sqrt(0.5)])

    expected = least_squares(residuals, BACKGROUND, "3-point", xtol=1e-12, ftol=1e-14)
    result = daviz.var4d(model, data, BACKGROUND, B)
    np.testing.assert_allclose(result.initial_state, expected.x, atol=1e-6)
    assert result.history.costs[-1] == pytest.approx(expected.cost, rel=1e-7)


@given(st.integers(0, 1000), st.sampled_from([LORENZ, daviz.Burgers(12), daviz.ShallowWater(4)]))
def test_the_gradient_is_that_of_the_cost(seed, model):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((4, 3)) < 0.3, np.nan, rng.standard_normal((4, 3)))
    indices = rng.integers(0, model.size, (4, 3))
    data = daviz.Observations(np.sort(rng.choice(30, 4, replace=False)), values, 0.3, indices)
    root = daviz.CovarianceRoot(0.3 * rng.standard_normal((model.size, 5)))
    cost = daviz.VariationalCost(model, data, 0.5, root)
    v, direction = rng.standard_normal((2, 5))
    value, gradient = cost(v)
    slope = (cost.value(v + 1e-5 * direction) - cost.value(v - 1e-5 * direction)) / 2e-5
    assert value == cost.value(v)
    assert gradient @ direction == pytest.approx(slope, rel=1e-6, abs=1e-6)


def test_a_gradient_is_one_run_and_one_adjoint_and_the_count_is_true():
    calls = {"tendency": 0, "jacobian": 0}

    def counted(name, function):
        def call(x):
            calls[name] += 1
            return function(x)

        return call

    jacobian = counted("jacobian", lambda x: np.diag(np.cos(x)))
    model = daviz.custom_model(counted("tendency", np.sin), 3, 0.01, jacobian)
    result = daviz.var4d(model, DATA, START, 1, windows=[10, 30], steps=80)
    assert calls["tendency"] == calls["jacobian"] + 4 * 30
    assert result.integrations == pytest.approx(sum(calls.values()) / (4 * 80))
    assert np.unique(result.history.windows).tolist() == [10, 30, 50]
    np.testing.assert_allclose(result.final_state, model.forecast(result.initial_state, 80))


ROOT = np.linalg.cholesky(B)


@pytest.mark.parametrize(
    ("form", "matrix"),
    [
        (2, 2 * np.eye(3)),
        ([4, 0, 1], np.diag([4.0, 0, 1])),
        (B.astype(np.float32), B),
        (sparse.csr_array(B), B),
        (aslinearoperator(B), B),
        (lambda x: B @ x, B),
        (np.ones((3, 3)), np.ones((3, 3))),
        (np.zeros((3, 3)), np.zeros((3, 3))),
        (daviz.CovarianceRoot(ROOT), B),
        (daviz.CovarianceRoot(ROOT[:, :2]), ROOT[:, :2] @ ROOT[:, :2].T),
        (daviz.CovarianceRoot(aslinearoperator(np.hstack([ROOT, ROOT]))), 2 * B),
        (SimpleNamespace(square_root=lambda: sparse.csr_array(ROOT)), B),
    ],
)
@pytest.mark.parametrize("guess", [None, [3, 1, 2]])
def test_every_form_of_covariance_gives_the_best_linear_estimate(form, matrix, guess):
    data = daviz.Observations([0], [[1, 2, 3]], 0.5)
    result = daviz.var4d(LORENZ, data, 0, form, guess=guess)
    expected = matrix @ np.linalg.solve(matrix + 0.5 * np.eye(3), [1, 2, 3])
    assert result.status == "converged"
    np.testing.assert_allclose(result.initial_state, expected, atol=1e-6)


def test_variables_of_very_different_sizes_keep_their_covariance():
    units = np.array([1e6, 1, 1e-6])
    data = daviz.Observations([0], [units], units**2)
    found = daviz.var4d(LORENZ, data, 0, B * np.outer(units, units)).initial_state
    np.testing.assert_allclose(found / units, B @ np.linalg.solve(B + np.eye(3), np.ones(3)), 1e-6)


@pytest.mark.parametrize("form", [B, np.diag(B), daviz.CovarianceRoot(aslinearoperator(ROOT))])
@pytest.mark.parametrize("variance", [0, 0.7])
def test_the_search_starts_at_the_guess_weighed_by_its_variance(form, variance):
    result = daviz.var4d(
        LORENZ, DATA, BACKGROUND, form, guess=START, guess_variance=variance, iterations=0
    )
    matrix = np.diag(form) if np.ndim(form) == 1 else B
    move = matrix @ np.linalg.solve(matrix + variance * np.eye(3), START - BACKGROUND)
    np.testing.assert_allclose(result.initial_state, BACKGROUND + move)
    assert (result.status, result.integrations) == ("limit", 2)


def test_the_history_descends_to_the_result():
    result = daviz.var4d(LORENZ, DATA, BACKGROUND, B, iterations=4)
    history, cost = result.history, daviz.VariationalCost(LORENZ, DATA, BACKGROUND, B)
    assert (result.status, len(history.costs)) == ("limit", 5)
    assert (np.diff(history.costs) < 0).all()
    assert (history.initial_states[-1] == result.initial_state).all()
    again = [cost.value(cost.control(x)) for x in history.initial_states]
    np.testing.assert_allclose(history.costs, again)
    np.testing.assert_allclose(result.final_state, LORENZ.forecast(result.initial_state, 50))


@pytest.mark.parametrize("data", [([], [], 1), ([5], [[np.nan] * 3], 0), ([5], [[]], 1)])
def test_with_nothing_observed_it_returns_the_background(data):
    result = daviz.var4d(LORENZ, daviz.Observations(*data), BACKGROUND, B, guess=START)
    assert result.status == "converged"
    np.testing.assert_allclose(result.initial_state, BACKGROUND, atol=1e-8)


def test_a_trial_step_that_blows_up_is_taken_back():
    model = daviz.custom_model(np.square, 1, 0.02)  # x(1) = x0 / (1 - x0), for x0 < 1
    data = daviz.Observations([50], [[1.0]], 1e-4)
    result = daviz.var4d(model, data, 0.0, 1e4)
    assert result.status == "converged"
    assert result.initial_state == pytest.approx(0.5, abs=1e-6)

    result = daviz.var4d(model, data, 5.0, 1.0)
    assert result.status == "diverged"
    assert np.isfinite([result.initial_state, result.final_state]).all()


def test_a_wrong_adjoint_stalls_and_says_what_to_check():
    model = daviz.custom_model(lambda x: [x[1], -x[0]], 2, 0.1, lambda x: np.zeros((2, 2)))
    result = daviz.var4d(model, daviz.Observations([31], [[1, 0]], 0.01), 0, 1)
    assert result.status == "stalled"
    assert "check_derivatives" in result.message


BIG = {"model": daviz.Lorenz96(10**5), "observations": daviz.Observations([], [], 1)}


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"model": None}, "must be a Model"),
        ({"observations": [1, 2, 3]}, "must be an Observations"),
        ({"observations": daviz.Observations([0], [[1, 2, 3]], 0)}, "1 / variance"),
        ({"observations": daviz.Observations([10**17], [[1, 2, 3]], 1)}, "GiB"),
        ({"background": [1, np.nan, 2]}, "background must be finite"),
        ({"covariance": -1}, "covariance must not be negative"),
        ({"covariance": [1, 2]}, "covariance must have shape"),
        ({"covariance": np.eye(2)}, "3 × 3"),
        ({"covariance": aslinearoperator(np.eye(2))}, "3 × 3"),
        ({"covariance": np.triu(B)}, "symmetric"),
        ({"covariance": 2 - np.eye(3)}, "positive semi-definite"),
        ({"covariance": daviz.CovarianceRoot(np.eye(2))}, "3 rows"),
        (BIG | {"background": 0, "covariance": lambda x: x}, "CovarianceRoot"),
        ({"guess": [1, 2]}, "guess must have shape"),
        ({"guess_variance": -1}, "guess_variance"),
        ({"windows": [0.5]}, "windows"),
        ({"iterations": -1}, "iterations"),
        ({"steps": 10}, "last observation"),
        ({"model": daviz.Lorenz63(0.5)}, "stability limit"),
    ],
)
def test_bad_input_is_named(bad, words):
    good = {"model": LORENZ, "observations": DATA, "background": BACKGROUND, "covariance": B}
    with pytest.raises(ValueError, match=words):
        daviz.var4d(**good | bad)
