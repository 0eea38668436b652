"""Incremental 4D-Var and observation impact, against dense algebra and a general optimiser."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import least_squares

import daviz

METHODS = ["gauss-newton", "alternative", "merged", "corrected"]
every_method = pytest.mark.parametrize("method", METHODS)
outer_methods = pytest.mark.parametrize("method", METHODS[:2])


class Twin:
    """A small problem with a full B, uneven R and missing values, and its dense operators."""

    def __init__(self, seed=0, degree=2, n=12):
        rng = np.random.default_rng(seed)
        self.model = daviz.Lorenz96(n, degree=degree)
        self.truth = self.model.run(self.model.forecast(rng.normal(4, 1, n), 500), 12)
        self.root = 0.4 * np.eye(n) + 0.05 * rng.standard_normal((n, n))
        self.B = self.root @ self.root.T
        self.xb = self.truth.states[0] + self.root @ rng.standard_normal(n)
        self.when, self.where = [0, 2, 3, 6, 8], np.arange(0, n, 2)
        variance = rng.uniform(0.1, 0.4, (5, n // 2))
        full = daviz.observe(self.truth, self.when, variance, indices=self.where, rng=rng)
        self.seen = rng.random(variance.shape) > 0.2
        values = np.where(self.seen, full.values, np.nan)
        self.observations = daviz.Observations(self.when, values, variance, self.where)
        self.y, self.R = values[self.seen], variance[self.seen]
        self.base = self.model.run(self.xb, 8)
        self.problem = (self.model, self.observations, self.xb, self.B)

    def run(self, dx):
        return self.model.run(self.xb + dx, 8)

    def residual(self, dx):
        return self.y - self.run(dx).states[self.when][:, self.where][self.seen]

    def G(self, about):
        return np.array([self.model.propagator(about[:k])[self.where] for k in self.when])[
            self.seen
        ]

    def K(self, about):
        G = self.G(about)
        return self.B @ G.T @ np.linalg.inv(G @ self.B @ G.T + np.diag(self.R))

    def minimiser(self):
        def whitened(v):
            return np.concatenate([v, self.residual(self.root @ v) / np.sqrt(self.R)])

        start = np.zeros(self.model.size)
        fit = least_squares(whitened, start, "3-point", xtol=1e-14, ftol=1e-14, gtol=1e-14)
        return self.root @ fit.x

    def effective_gain(self, method, loops):
        d, gain = self.residual(0), self.K(self.base)
        about = self.base
        for _ in range(loops - 1):
            if method == "alternative":
                about = self.base + 0.5 * self.model.tangent(about, gain @ d)
                gain = self.K(about)
            else:
                guess = self.run(gain @ d)
                bend = self.G(guess) - self.G(daviz.midpoint(self.base, guess))
                gain = self.K(guess) @ (np.eye(d.size) + bend @ gain)
        return gain


TWIN = Twin()


def solved(method, seed):
    twin = Twin(seed)
    result = daviz.incremental_var4d(*twin.problem, method=method, tolerance=1e-10)
    assert result.status == "converged"
    return twin, result, result.initial_state - twin.xb


@pytest.mark.parametrize("method", ["gauss-newton", "corrected"])
@pytest.mark.parametrize("seed", range(3))
def test_two_methods_reach_the_minimiser(method, seed):
    twin, result, dx = solved(method, seed)
    assert daviz.relative_error(dx, twin.minimiser()) < 1e-6
    np.testing.assert_allclose(result.final_state, twin.run(dx).states[-1], atol=1e-12)
    cost = dx @ np.linalg.solve(twin.B, dx) + twin.residual(dx) ** 2 @ (1 / twin.R)
    assert result.history.costs[-1] == pytest.approx(cost / 2, rel=1e-8)


@pytest.mark.parametrize("method", ["alternative", "merged"])
@pytest.mark.parametrize("seed", range(3))
def test_two_methods_stop_at_the_midpoint_condition_instead(method, seed):
    twin, _, dx = solved(method, seed)
    G = twin.G(daviz.midpoint(twin.base, twin.run(dx)))
    assert daviz.relative_error(twin.B @ G.T @ (twin.residual(dx) / twin.R), dx) < 1e-7
    assert daviz.relative_error(dx, twin.minimiser()) > 0.005


@outer_methods
def test_the_first_inner_loop_is_conjugate_gradients_on_the_linear_problem(method):
    A = TWIN.G(TWIN.base) @ TWIN.root
    hessian, right = np.eye(12) + A.T @ (A / TWIN.R[:, None]), A.T @ (TWIN.residual(0) / TWIN.R)
    krylov = np.linalg.qr(np.column_stack([right, hessian @ right, hessian @ hessian @ right]))[0]
    best = TWIN.root @ krylov @ np.linalg.solve(krylov.T @ hessian @ krylov, krylov.T @ right)
    result = daviz.incremental_var4d(*TWIN.problem, method=method, iterations=3)
    assert (result.status, len(result.history.costs)) == ("limit", 4)
    np.testing.assert_allclose(result.initial_state - TWIN.xb, best, atol=1e-10)


@pytest.mark.parametrize(
    ("method", "nonlinear"), [("gauss-newton", 3), *((method, 1) for method in METHODS[1:])]
)
def test_the_cost_is_counted_and_only_gauss_newton_reruns_the_model(method, nonlinear, monkeypatch):
    calls = []
    for name in ("run", "forecast", "tangent", "adjoint"):

        def counted(*args, name=name, **options):
            calls.append(name)
            return getattr(daviz.Model, name)(*args, **options)

        monkeypatch.setattr(daviz.Lorenz96, name, counted)
    result = daviz.incremental_var4d(*TWIN.problem, method=method, iterations=10, inner=5)
    assert (result.integrations, calls.count("run")) == (len(calls), nonlinear)


def test_the_correction_needs_enough_nodes():
    twin = Twin(degree=4)
    one, two = (
        daviz.incremental_var4d(*twin.problem, method="corrected", nodes=nodes).initial_state
        for nodes in (1, 2)
    )
    errors = daviz.relative_error([one - twin.xb, two - twin.xb], twin.minimiser())
    assert errors[1] < 1e-6 < 1e-4 < errors[0]


@every_method
def test_observations_at_time_zero_give_the_kalman_analysis(method):
    observations = daviz.Observations([0], [[3.0]], 1.0, operator=[[1.0, 1.0, 0.0]])
    model, B = daviz.Lorenz63(), np.diag([1.0, 4.0, 0.0])
    result = daviz.incremental_var4d(model, observations, 0, B, method=method, steps=5)
    assert result.status == "converged"
    np.testing.assert_allclose(result.initial_state, [0.5, 2.0, 0.0], atol=1e-12)
    np.testing.assert_allclose(result.final_state, model.forecast([0.5, 2.0, 0.0], 5))


@every_method
def test_without_information_the_background_stands(method):
    model, observations, xb, B = TWIN.problem
    for problem in (
        (daviz.Observations([], [], 1.0), xb, B),
        (daviz.Observations([4], [[np.nan]], 1.0, [0]), xb, B),
        (observations, xb, 0.0),
    ):
        result = daviz.incremental_var4d(model, *problem, method=method)
        assert result.status == "converged"
        np.testing.assert_array_equal(result.initial_state, xb)
        impact = daviz.observation_impact(model, *problem, 0.0, 6, outer_loops=2)
        assert impact.change == 0
        assert not impact.exact.any()


@every_method
@pytest.mark.parametrize("background", [TWIN.xb, 1e3 * TWIN.xb])
def test_a_blow_up_sets_the_status(method, background):
    wild = daviz.Observations([8], [1e4 * np.arange(12)], 1e-4)
    result = daviz.incremental_var4d(TWIN.model, wild, background, 100.0, method=method)
    assert result.status == "diverged"
    assert np.isfinite([result.initial_state, result.final_state]).all()
    assert np.isfinite(result.history.costs).all()
    with pytest.raises(daviz.DivergenceError):
        daviz.observation_impact(TWIN.model, wild, background, 100.0, 0.0, 8, outer_loops=9)


@outer_methods
@settings(max_examples=10)
@given(st.integers(0, 10_000), st.integers(1, 4), st.integers(8, 28))
def test_exact_impacts_sum_to_the_change_in_forecast_error(method, seed, loops, steps):
    twin = Twin(seed, n=40)
    verification = twin.model.forecast(twin.truth.states[0], steps)
    impact = daviz.observation_impact(
        *twin.problem, verification, steps, method=method, outer_loops=loops
    )
    ends = twin.model.forecast([twin.xb, impact.initial_state], steps)
    e_b, e_a = np.sum((ends - verification) ** 2, axis=1)
    assert impact.status == "converged"
    assert abs(impact.exact.sum() - (e_a - e_b)) < 1e-12 * (e_a + e_b)
    assert impact.change == pytest.approx(e_a - e_b, abs=1e-12 * (e_a + e_b))


@outer_methods
@pytest.mark.parametrize("loops", [1, 3])
@pytest.mark.parametrize("metric", [2.0, np.arange(12.0), TWIN.B])
def test_each_impact_matches_the_dense_gain(method, loops, metric):
    model, verification, d = TWIN.model, TWIN.truth.states[12], TWIN.residual(0)
    impact = daviz.observation_impact(
        *TWIN.problem, verification, 12, method=method, outer_loops=loops, metric=metric
    )
    gain = TWIN.effective_gain(method, loops)
    np.testing.assert_allclose(impact.initial_state, TWIN.xb + gain @ d, atol=1e-10)
    W = metric if np.ndim(metric) == 2 else metric * np.eye(12)
    before, after = model.run(TWIN.xb, 12), model.run(impact.initial_state, 12)
    b, a = (W @ (run.states[-1] - verification) for run in (before, after))
    Mb, Ma, mean = map(model.propagator, (before, after, daviz.midpoint(before, after)))
    for found, p in (
        (impact.exact, (a + b) @ mean),
        (impact.langland_baker, a @ Ma + b @ Mb),
        (impact.first_order, 2 * b @ Mb),
    ):
        np.testing.assert_allclose(found[TWIN.seen], d * (p @ gain), atol=1e-8)
        assert not found[~TWIN.seen].any()


@outer_methods
def test_exact_impacts_in_a_quartic_model_need_two_nodes(method):
    twin = Twin(degree=4)
    one, two = (
        daviz.observation_impact(
            *twin.problem, twin.truth.states[12], 12, method=method, outer_loops=3, nodes=nodes
        )
        for nodes in (1, 2)
    )
    assert abs(two.exact.sum() / two.change - 1) < 1e-12
    assert abs(one.exact.sum() / one.change - 1) > 1e-5


def test_both_work_on_the_quasi_geostrophic_model():
    model = daviz.QuasiGeostrophic()
    truth = model.run(model.spin_up(20, rng=0), 6)
    observations = daviz.observe(truth, [3], 0.01, indices=range(0, model.size, 7), rng=1)
    problem = (model, observations, truth.states[0] + model.perturbation(4.0, rng=2), 0.01)
    corrected = daviz.incremental_var4d(*problem, method="corrected")
    direct = daviz.var4d(*problem)
    np.testing.assert_allclose(corrected.initial_state, direct.initial_state, atol=1e-5)
    impact = daviz.observation_impact(*problem, truth.states[6], 6, outer_loops=2)
    assert impact.exact.sum() == pytest.approx(impact.change, rel=1e-12)


def impact_at_step_four(*problem, **options):
    return daviz.observation_impact(*problem, 0.0, 4, **options)


@pytest.mark.parametrize("function", [daviz.incremental_var4d, impact_at_step_four])
def test_input_is_converted_checked_and_left_alone(function):
    model, observations, xb, B = TWIN.problem
    whole = np.round(xb).astype(int)
    whole.flags.writeable = False
    expected = function(model, observations, whole.astype(float), 0.25).initial_state
    for background, covariance in ((whole, [0.25] * 12), (whole.tolist(), np.eye(12) / 4)):
        found = function(model, observations, background, covariance).initial_state
        np.testing.assert_allclose(found, expected, atol=1e-6)
    for problem, message in [
        ((None, observations, xb, B), "model must"),
        ((model, observations.values, xb, B), "observations must"),
        ((model, daviz.Observations([1], [[0.0]], 1.0, [12]), xb, B), "indices must"),
        ((model, daviz.Observations([1], [[0.0]], 0.0, [1]), xb, B), "variance of 0"),
        ((model, daviz.Observations([10**9], [[0.0]], 1.0, [1]), xb, B), "GiB"),
        ((model, observations, xb[:5], B), "background must have shape"),
        ((model, observations, np.nan, B), "background must be finite"),
        ((model, observations, xb, -1.0), "must not be negative"),
        ((model, observations, xb, np.triu(B)), "symmetric"),
        ((daviz.Burgers(), observations, 100.0, 1.0), "Courant"),
    ]:
        with pytest.raises(ValueError, match=message):
            function(*problem)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (daviz.incremental_var4d, "method", "newton"),
        (daviz.incremental_var4d, "inner", 0),
        (daviz.incremental_var4d, "iterations", -1),
        (daviz.incremental_var4d, "tolerance", np.nan),
        (daviz.incremental_var4d, "steps", 3),
        (impact_at_step_four, "method", "merged"),
        (impact_at_step_four, "outer_loops", 0),
        (impact_at_step_four, "nodes", 0),
        (impact_at_step_four, "metric", -1.0),
        (impact_at_step_four, "metric", np.triu(TWIN.B)),
    ],
)
def test_bad_options_are_named(function, name, value):
    with pytest.raises(ValueError, match=f"{name} must"):
        function(*TWIN.problem, **{name: value})
