"""An ion engine lowers and tilts an orbit at Vesta in about a hundred turns. `--small` takes a tenth as many.

The value function is solved on mean elements, which are averaged over a turn, so the time that the solve takes does
not depend on the number of turns.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

small = "--small" in sys.argv
vesta = ar.load_body("vesta")
point_mass = ar.Body(ar.Gravity(vesta.gravity.gm), vesta.rotation_period, "Vesta", surface=vesta.surface)
scenario = ar.Scenario(
    name="A spiral at Vesta",
    body=point_mass,
    spacecraft=ar.Spacecraft(dry_mass=900, propellant=60, max_thrust=0.6 if small else 0.06, exhaust_velocity=29_420),
    start=ar.Orbit(semi_major_axis=950e3, inclination=np.radians(70)),
    target=ar.Orbit(semi_major_axis=475e3, inclination=np.radians(90)),
    tolerance=ar.OrbitTolerance(semi_major_axis=7e3, eccentricity=0.015, inclination=np.radians(0.5)),
    min_radius=300e3,
    points=2 if small else 5,
)
front = ar.solve(scenario, accuracy="low" if small else "medium")
for flight in front.flights:
    print(f"{flight.duration / 86400:5.1f} days, {flight.propellant:.3f} kg, Δv {flight.delta_v:.1f} m/s")

figure = plt.figure(figsize=(12, 6.2), layout="constrained")
ar.plots.front(front, figure.add_subplot(121))
ar.plots.transfer(front.cheapest(), figure.add_subplot(122, projection="3d"))
figure.savefig("a_long_spiral.png")
ar.plots.history(front.cheapest())[0].figure.savefig("spiral_history.png")
plt.show()
