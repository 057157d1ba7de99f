"""Lands on the far side of Itokawa, past a keep-out ball and down an approach cone. `--small` finds one deadline."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

body = ar.load_body("itokawa")
latitude, longitude = np.radians([20.0, -70.0])
radius = body.shape.radius_at(latitude, longitude) + 8.0
scenario = ar.Scenario(
    body=body,
    spacecraft=ar.Spacecraft(dry_mass=480, propellant=2, max_thrust=0.5, exhaust_velocity=2200),
    start=ar.State.from_cartesian([-60.0, 480.0, 40.0], [0.0, 0.0, 0.0]),
    target=ar.State(radius=radius, latitude=latitude, longitude=longitude, tangential_velocity=0.0),
    tolerance=ar.RendezvousTolerance(position=2.0, velocity=0.005),
    approach=ar.ApproachCone(half_angle=np.radians(30), distance=90.0),
    constraints=(ar.KeepOut(position=(0.0, 110.0, 190.0), radius=70.0),),
    min_altitude=4.0,
    times=(3600,) if "--small" in sys.argv else (2700, 3600),
)
front = ar.solve(scenario)
flight = front.cheapest()
print(*front.flights, *front.warnings, sep="\n")

figure = plt.figure(figsize=(12, 6), layout="constrained")
left, right = figure.subfigures(1, 2, width_ratios=(1.2, 1))
ar.plots.transfer(flight, left.add_subplot(projection="3d"))
ar.plots.history(flight, right.subplots(4, sharex=True))
figure.savefig("landing.png")
