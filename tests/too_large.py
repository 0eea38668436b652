"""Requests of many gigabytes, under a memory cap. Prints each refusal; a MemoryError fails it."""

import resource

import numpy as np

import daviz

resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30, 4 * 2**30))

n = 100_000
big, small = daviz.Burgers(n=n, length=n / 241), daviz.Burgers()
seen, late = (daviz.Observations([step], [[0.0]], 1.0, indices=[0]) for step in (1, 10**8))
wind = np.ones((512, 512))
requests = [
    lambda: small.run(0, 10**8),
    lambda: small.forecast(np.broadcast_to(0.0, (10**8, 241)), 1),
    lambda: big.propagator(big.run(0, 1)),
    lambda: daviz.periodic_distance(big.x, big.length),
    lambda: daviz.gaussian_samples(np.eye(3), 10**10),
    lambda: daviz.pkf_covariance(np.ones(n), np.ones(n), 1.0),
    lambda: daviz.green_function(np.zeros((n, 1)), np.zeros(n), 3, 1, 3),
    lambda: daviz.FlowDependentCovariance(wind, wind, 6, 1).spectral_matrix(),
    lambda: daviz.FlowDependentCovariance(wind, wind, 6, 1).sample(n),
    lambda: daviz.propagate_covariance(np.broadcast_to(1.0, (n, n)), 0.5, 1),
    lambda: daviz.propagate_characteristics(np.minimum, big.x, 0.5, 1),
    lambda: daviz.SphereTransport(daviz.SolidBodyWind(), 0.01),
    lambda: daviz.kalman_filter(big, seen, 0.0, 1.0),
    lambda: daviz.var4d(big, late, 0.0, 1.0),
    lambda: daviz.incremental_var4d(small, late, 0.0, 1.0),
    lambda: daviz.bfn(small, late, 0.0, 0.5, 0.5, 2, keep_sweeps=True),
    lambda: daviz.forecast_sensitivity(big, big.run(0, 1), 1.0),
]
for request in requests:
    try:
        request()
        print(f"The request on line {request.__code__.co_firstlineno} was accepted.")
    except ValueError as error:
        print(error)
