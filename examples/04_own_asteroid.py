"""Solves a transfer around your own shape model. `--small` uses a coarse grid."""

import sys

import trimesh

import asteroid_reach as ar

# A made-up peanut, in km. Use your own OBJ, PLY, STL or PDS .tab file instead.
mesh = trimesh.creation.icosphere(3)
mesh.vertices *= [0.6, 0.22, 0.2]
mesh.vertices[:, 1:] *= 1 + 3 * mesh.vertices[:, :1] ** 2
mesh.export("peanut.obj")

body = ar.read_shape("peanut.obj", density=2000, length_unit=1000, rotation_period=9 * 3600)
scenario = ar.Scenario(
    name="Lowering an orbit around a peanut",
    body=body,
    spacecraft=ar.Spacecraft(dry_mass=200, propellant=0.5, max_thrust=0.02, exhaust_velocity=2200),
    start=ar.State.circular(body, 3000, "retrograde"),
    target=ar.State.circular(body, 2200, "retrograde"),
    tolerance=ar.Tolerance(radius=60, radial_velocity=0.025, tangential_velocity=0.025),
    points=6,
)
front = ar.solve(scenario, accuracy="low" if "--small" in sys.argv else "medium")
print(f"GM is {body.gravity.gm:.2f} m³/s², and the farthest point is at {body.enclosing_radius:.0f} m.")
print(*front.flights, *front.warnings, sep="\n")
ar.plots.transfer(front.cheapest()).figure.savefig("own_asteroid.png")
