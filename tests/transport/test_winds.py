import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import daviz

DAY = 86400
OVER_THE_POLES = daviz.SolidBodyWind(tilt=80)
LAT, LON = np.arange(-75.0, 90, 30), np.arange(0.0, 360, 30)
GRIDS = {
    "with poles": (np.linspace(-90, 90, 73), np.arange(0, 360, 2.5)),
    "centred": (np.arange(-88.75, 90, 2.5), np.arange(1.25, 360, 2.5)),
    "gaussian, odd": (
        np.degrees(np.arcsin(np.polynomial.legendre.leggauss(72)[0])),
        np.arange(145) * 360 / 145,
    ),
}


def gridded(wind, lat, lon, times=(0,)):
    u, v = np.swapaxes([wind(lat[:, None], lon, time) for time in times], 0, 1)
    return daviz.Winds(lat, lon, u, v, times)


@pytest.mark.parametrize("wind", [daviz.SolidBodyWind(), daviz.DeformationalWind()])
@given(st.floats(-89, 89), st.floats(0, 360), st.floats(0, 12 * DAY))
def test_the_analytic_winds_have_no_divergence(wind, lat, lon, time):
    step = np.array([-1e-3, 1e-3])
    zonal = wind(lat, lon + step, time)[0]
    meridional = wind(lat + step, lon, time)[1] * np.cos(np.radians(lat + step))
    assert abs(np.diff(zonal + meridional)[0]) < 1e-9


@pytest.mark.parametrize("grid", GRIDS)
def test_interpolation_is_accurate_everywhere_and_exact_at_the_nodes(grid):
    winds = gridded(OVER_THE_POLES, *GRIDS[grid])
    lat, lon = np.linspace(-90, 90, 241)[:, None], np.append(np.linspace(-360, 720, 77), -1e-20)
    np.testing.assert_allclose(winds(lat, lon, 1e9), OVER_THE_POLES(lat, lon), atol=0.03)
    at_nodes = winds(winds.lat[:, None], winds.lon)
    np.testing.assert_allclose(at_nodes, [winds.u[0], winds.v[0]], atol=1e-12)


def test_gridded_winds_that_vary_in_time_transport_like_their_formula():
    formula = daviz.DeformationalWind()
    winds = gridded(formula, *GRIDS["with poles"], times=np.arange(0, 2.01, 1 / 8) * DAY)
    exact, sampled = (daviz.SphereTransport(wind, 12) for wind in (formula, winds))
    field = exact.distance(9, 4) / 12742
    assert np.abs(exact.advect(field, 24) - field).max() > 0.3
    np.testing.assert_allclose(sampled.advect(field, 24), exact.advect(field, 24), atol=2e-3)
    with pytest.raises(ValueError, match=r"cover days 0 to 2, but day 2\.08"):
        sampled.advect(field, 25)


@pytest.mark.parametrize(("index", "level"), [(0, 200), (1, 500), (2, 800)])
def test_quasigeostrophic_winds_follow_the_forecast(index, level):
    model = daviz.QuasiGeostrophic()
    state = model.perturbation(10, rng=0)
    winds = daviz.quasigeostrophic_winds(state, 0.5, level)
    expected = np.array(model.winds(model.forecast(state, 12)))[:, index]
    np.testing.assert_allclose(winds(model.lat[:, None], model.lon, DAY / 2), expected, atol=1e-10)


def test_winds_are_a_private_and_locked_copy():
    u = np.ones((6, 12), dtype=np.float32)
    winds = daviz.Winds(LAT.tolist(), LON.astype(int), u, 0)
    u[:] = 5
    assert winds.steady
    assert winds.u.shape == winds.v.shape == (1, 6, 12)
    assert winds.u.max() == 1
    assert not winds.u.flags.writeable


@pytest.mark.parametrize(
    ("winds", "message"),
    [
        (daviz.Winds(LAT, LON[:8], 1, 0), "regional, with longitudes 0 to 210°E"),
        (daviz.Winds(LAT, [0, 10, 340, 350], 1, 0), "longitudes 340 to 10°E"),
        (daviz.Winds(LAT[3:], LON, 1, 0), "regional, with latitudes 15 to 75°"),
        (daviz.Winds([-90, -80, -70, 70, 80, 90], LON, 1, 0), "gap from latitude -70 to 70"),
        (daviz.Winds(LAT, LON, np.ma.masked_equal(np.eye(6, 12), 1), 0), "6 of its 72 .* missing"),
        (daviz.Winds(LAT, LON, np.ones((2, 6, 12)), 0), "2 fields with no dates"),
    ],
)
def test_winds_unfit_for_transport_are_refused_with_the_reason(winds, message):
    with pytest.raises(ValueError, match=message):
        daviz.SphereTransport(winds)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: daviz.SolidBodyWind(days=0), "days must be positive"),
        (lambda: daviz.DeformationalWind(np.nan), "days must be one finite number"),
        (lambda: OVER_THE_POLES(140, 30), "lat must lie within"),
        (lambda: OVER_THE_POLES(LAT, LON), "lat and lon must broadcast"),
        (lambda: daviz.Winds(LAT[::-1], LON, 1, 0), "lat must be strictly ascending"),
        (lambda: daviz.Winds(LAT, LON - 180, 1, 0), r"lon in \[0, 360\)"),
        (lambda: daviz.Winds(LAT, LON, np.ones((12, 6)), 0), "u must have shape"),
        (lambda: daviz.Winds(LAT, LON, 1, np.inf), "v must be finite"),
        (lambda: daviz.Winds(LAT, LON, 1, 0, [0, 1]), "times must have shape"),
        (lambda: daviz.quasigeostrophic_winds(0, 1, 850), "200, 500, 800"),
        (lambda: daviz.quasigeostrophic_winds(0, 1e5), "GiB"),
        (lambda: daviz.quasigeostrophic_winds(0, 1, model=daviz.Burgers()), "model must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
