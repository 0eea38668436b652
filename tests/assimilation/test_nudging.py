import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad_vec
from scipy.linalg import expm

import daviz

F = np.array([[-0.3, 2], [-1, 0.1]])
LORENZ, START = daviz.Lorenz63(), np.array([-4.62, -6.61, 17.94])
DATA = daviz.observe(LORENZ.run(START, 50), range(0, 51, 10), 1.0, rng=0)
NOTHING = daviz.Observations([], [], 1)


def linear(matrix, dt):
    return daviz.custom_model(lambda x: matrix @ x, len(matrix), dt)


def at_zero_step(estimate, counts=(16, 32, 64, 128, 256)):
    """Richardson's limit: nudging at every step is the continuous form, split at first order."""
    table = [estimate(count) for count in counts]
    for order in range(1, len(counts)):
        table = [b + (b - a) / (2**order - 1) for a, b in itertools.pairwise(table)]
    return table[0]


def nudged_every_step(matrix, K, count, y, guess, iterations):
    data = daviz.Observations(range(count + 1), [y(t) for t in np.linspace(0, 1, count + 1)], 1)
    gain = np.eye(2) - expm(-K / count)
    return daviz.bfn(linear(matrix, 1 / count), data, guess, gain, gain, iterations)


def increment(model, data, **options):
    """What one nudge of gain 1 adds to a state of zeros."""
    return daviz.bfn(model, data, 0, 1, 0, 1, **options).initial_state


@pytest.mark.parametrize(
    ("matrix", "rates", "radius"),
    [(F, [0.5, 0.5], 0.367879), (F, [1, 0.25], 0.487035), ([[0, 2], [2, 0]], [2, 0.1], 2.082)],
)
def test_an_iteration_multiplies_the_error_by_the_closed_form(matrix, rates, radius):
    matrix, K = np.array(matrix), np.diag(rates)

    def iteration(count):
        runs = [nudged_every_step(matrix, K, count, lambda t: [0, 0], e, 1) for e in np.eye(2)]
        return np.transpose([run.initial_state for run in runs])

    found = at_zero_step(iteration)
    np.testing.assert_allclose(found, expm(-matrix - K) @ expm(matrix - K), rtol=0, atol=1e-8)
    assert np.abs(np.linalg.eigvals(found)).max() == pytest.approx(radius, rel=3e-4)


def test_the_limit_for_any_data_is_the_closed_form():
    K = np.diag([2.0, 1.0])
    phi = expm(-F - K) @ expm(F - K)

    def y(t):
        return np.array([np.cos(3 * t), 1 + t**2])

    def ends(count):
        result = nudged_every_step(F, K, count, y, 0, 50)
        assert result.status == "converged"
        return np.array([result.initial_state, result.final_state])

    source = quad_vec(lambda s: (expm(-(K + F) * s) + phi @ expm((K - F) * s)) @ K @ y(s), 0, 1)[0]
    start = np.linalg.solve(np.eye(2) - phi, source)
    end = expm(F - K) @ (start + quad_vec(lambda s: expm((K - F) * s) @ K @ y(s), 0, 1)[0])
    found = at_zero_step(ends)
    np.testing.assert_allclose(found, [start, end], rtol=0, atol=1e-8)


@given(st.integers(0, 1000), st.booleans())
def test_every_step_of_every_sweep_is_the_algorithm_as_written(seed, matrix_gain):
    rng = np.random.default_rng(seed)
    steps = np.sort(rng.choice(13, 5, replace=False))
    values = np.where(rng.random((5, 2)) < 0.3, np.nan, START[:2] + rng.standard_normal((5, 2)))
    indices = np.array([rng.permutation(3)[:2] for _ in steps])
    gains = 0.5 * rng.random((2, 3, 2) if matrix_gain else 2)
    data = daviz.Observations(steps, values, 1, indices)
    result = daviz.bfn(LORENZ, data, START, *gains, 2, steps=12, keep_sweeps=True, tolerance=0)

    x, paths = START, np.empty((4, 13, 3))
    for sweep, backward in enumerate([False, True] * 2):
        paths[sweep, 12 * backward] = x
        for step in range(11, -1, -1) if backward else range(1, 13):
            x = LORENZ.forecast(x, 1, backward=backward)
            for k in np.flatnonzero(steps == step):
                H = np.eye(3)[indices[k]]
                K = gains[int(backward)] if matrix_gain else gains[int(backward)] * H.T
                x = x + K @ np.nan_to_num(values[k] - H @ x)
            paths[sweep, step] = x
    np.testing.assert_allclose(result.history.sweeps, paths, atol=1e-10)
    np.testing.assert_allclose(result.history.initial_states[1:], paths[1::2, 0], atol=1e-10)
    np.testing.assert_allclose(result.final_state, paths[2, -1], atol=1e-10)
    assert (result.integrations, result.history.integrations.tolist()) == (4, [0, 2, 4])


def test_the_misfit_is_taken_before_the_nudge():
    data = daviz.Observations([0, 1, 2], [[1], [3], [7]], 1)
    history = daviz.bfn(linear(np.zeros((1, 1)), 1), data, 0, 1, 1, 1).history
    np.testing.assert_allclose(history.misfits**2, [(9 + 16) / 2, (16 + 4) / 2])


def test_a_gain_of_one_fits_a_matrix_operator_by_the_shortest_move():
    data = daviz.Observations([0], [[6]], 1, operator=[[1, 1, 2]])
    np.testing.assert_allclose(increment(LORENZ, data), [1, 1, 2])


def test_two_observations_of_one_variable_are_averaged():
    data = daviz.Observations([0], [[1, 3]], 1, [1, 1])
    np.testing.assert_allclose(increment(LORENZ, data), [0, 2, 0])


def test_spreading_wraps_round_its_own_field_and_fades():
    model = daviz.ShallowWater(20)
    distance = np.minimum(np.arange(20), 20 - np.arange(20))
    found = increment(model, daviz.Observations([0], [[1]], 1, [20]), spread=2)
    np.testing.assert_allclose(found, model.join(u=np.exp(-(distance**2) / 8)), atol=1e-15)


def test_a_dense_network_spreads_a_uniform_innovation_unchanged():
    model, data = daviz.Burgers(40), daviz.Observations([0], [[0.5] * 8], 1, range(0, 40, 5))
    bell = daviz.gaussian_correlation(
        np.abs((np.arange(40)[:, None] - np.arange(40) + 20) % 40 - 20), 3
    )
    for spread in (3, bell, 1e300):
        np.testing.assert_allclose(increment(model, data, spread=spread), 0.5)


def test_the_diffusive_variant_smooths_both_ways():
    model = daviz.Burgers(32, kappa=0.01)
    wave = 1e-8 * np.sin(2 * np.pi * model.x)
    decay = np.exp(-4 * 0.01 * np.sin(np.pi / 32) ** 2 * 32**2 * 100 * model.dt)
    no_diffusion = daviz.Burgers(32, kappa=0)
    for options, factor in [
        ({}, 1),
        ({"diffusive": True}, decay**2),
        ({"backward_model": no_diffusion}, decay),
    ]:
        result = daviz.bfn(model, NOTHING, wave, 0, 0, 1, steps=100, **options)
        np.testing.assert_allclose(result.initial_state, factor * wave, atol=1e-14)


def test_no_observations_or_no_iterations_leave_the_guess():
    for result in (
        daviz.bfn(LORENZ, NOTHING, START, 0.3, 0.9, 5, steps=10),
        daviz.bfn(LORENZ, DATA.until(10), START, 0.3, 0.9, 0, keep_sweeps=True),
    ):
        np.testing.assert_allclose(result.initial_state, START, atol=1e-3)
        np.testing.assert_allclose(result.final_state, LORENZ.forecast(START, 10), atol=1e-3)
    assert daviz.bfn(LORENZ, NOTHING, START, 0.3, 0.9, 5).status == "converged"


def test_a_gain_matrix_may_be_kept_when_nothing_is_observed():
    result = daviz.bfn(LORENZ, NOTHING, [1, 2, 20], np.ones((3, 2)), np.ones(3), 2)
    assert result.initial_state.tolist() == [1, 2, 20]


def test_a_blow_up_sets_the_status_and_leaves_finite_numbers():
    data = daviz.observe(LORENZ.run(START, 300), range(0, 301, 10), 1.0, rng=0)
    result = daviz.bfn(LORENZ, data, START, 0.3, 0, 5, keep_sweeps=True)
    assert result.status == "diverged"
    assert "backward sweep blew up at step" in result.message
    assert result.history.sweeps.shape == (1, 301, 3)
    assert np.isfinite([result.initial_state, result.final_state]).all()


def test_growth_that_is_still_finite_is_a_divergence_too():
    matrix, K = np.array([[0, 2], [2, 0]]), np.diag([2, 0.1])
    result = nudged_every_step(matrix, K, 20, lambda t: [0, 0], [1, 1], 8)
    assert result.status == "diverged"
    assert "keep growing" in result.message


def test_a_fixed_point_far_from_the_data_is_a_divergence_too():
    # The backward sweep magnifies the noise of the last observation by exp(12), and then repeats.
    data = daviz.Observations([0, 120], [[1.0], [0.1]], 1)
    result = daviz.bfn(linear(-np.eye(1), 0.1), data, 1, 1, 0.5, 5)
    assert result.initial_state == pytest.approx(0.5 + 0.05 * np.exp(12), rel=1e-4)
    assert result.status == "diverged"


def test_any_kind_of_array_will_do_and_is_left_alone():
    guess = np.array([1, 0, 2, 0, 20], np.float32)[::2]
    guess.flags.writeable = False
    exact = daviz.Observations(DATA.steps, DATA.values, 0)
    found, expected = (daviz.bfn(LORENZ, exact, x, 0.3, 0.9, 2) for x in (guess, [1, 2, 20]))
    assert (found.initial_state == expected.initial_state).all()


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"model": np.sin}, "custom_model"),
        ({"observations": np.ones((2, 3))}, "must be an Observations"),
        ({"observations": daviz.Observations([0], [[1]], 1, [3])}, "from 0 to 2"),
        ({"guess": [1, 2]}, "guess must have shape"),
        ({"guess": [1, 2, np.nan]}, "guess must be finite"),
        ({"gain": -0.1}, "gain must not be negative"),
        ({"backward_gain": np.ones((3, 2))}, r"backward_gain .* shape \(3, 3\)"),
        ({"iterations": 1.5}, "iterations"),
        ({"tolerance": -1}, "tolerance"),
        ({"spread": -1}, "spread"),
        ({"spread": [1, 2]}, "spread must have shape"),
        ({"spread": 1, "gain": np.eye(3), "backward_gain": np.eye(3)}, "into the gain matrix"),
        ({"diffusive": True}, "Pass backward_model"),
        ({"backward_model": daviz.Lorenz63(0.02)}, "size and time step"),
        ({"steps": 49}, r"until\(49\)"),
        ({"steps": 10**8, "keep_sweeps": True}, "GiB"),
        ({"model": daviz.Lorenz63(0.5)}, "stability limit"),
    ],
)
def test_bad_input_is_named(bad, words):
    good = {"model": LORENZ, "observations": DATA, "guess": START, "iterations": 2}
    with pytest.raises(ValueError, match=words):
        daviz.bfn(**good | {"gain": 0.3, "backward_gain": 0.9} | bad)
