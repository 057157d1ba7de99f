"""The names that scenarios use. They have their own module so that a file's keys can be checked without JAX."""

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
