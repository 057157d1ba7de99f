"""The names that scenarios and stores use. They stand apart so that a file's keys can be checked without JAX."""

# The components of the spherical state (ρ, θ, ψ, v_ρ, v_t, v_n). The whole package stores them in this order.
COORDINATES = ("radius", "longitude", "latitude", "radial_velocity", "tangential_velocity", "normal_velocity")
UNITS = dict(zip(COORDINATES, ("m", "rad", "rad", "m/s", "m/s", "m/s"), strict=True))
ELEMENTS = ("semi_major_axis", "eccentricity", "inclination", "node", "periapsis_argument", "true_anomaly")
ELEMENT_UNITS = dict(zip(ELEMENTS, ("m", "", "rad", "rad", "rad", "rad"), strict=True))
RENDEZVOUS_UNITS = {"position": "m", "velocity": "m/s"}
AXES = (*COORDINATES, "final_mass", "budget")
ACCURACIES = ("low", "medium", "high")
MAX_POINTS = 500
OEM_VERSIONS, INTERPOLATIONS = ("1.0", "2.0", "3.0"), ("hermite", "lagrange")


def own_axes(states: int, axes: int, axis: str) -> list[str]:
    """Returns the stored names of the time and the `axes` of a user's problem, whose extra one is an `axis`."""
    extra = ["budget" if axis == "budget" else "log_price"] * (axes - states)
    return ["time_to_go", *(f"state_{index}" for index in range(states)), *extra]


def band_groups(bands: int, coarse: int) -> list[str]:
    """Returns the stored groups of a scenario's coarse grids, and then of its bands. The last band is in the root."""
    return [*(f"coarse-{index + 1}" for index in range(coarse)), *(f"band-{index}" for index in range(1, bands)), ""]
