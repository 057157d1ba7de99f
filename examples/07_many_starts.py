"""Solve once, store the value function, and ask about thousands of starts. `--small` uses a coarse grid."""

import dataclasses
import sys
import tempfile

import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

region = {"radius": (5000, 5600), "radial_velocity": (-0.1, 0.2)}
scenario = dataclasses.replace(ar.load_scenario("raise"), region=region)

with tempfile.TemporaryDirectory() as store:
    ar.solve_to_store(scenario, store, accuracy="low" if "--small" in sys.argv else "medium")
    solution = ar.open_store(store)

    radius, climb = np.meshgrid(*(np.linspace(*span, 40) for span in region.values()))
    maps = {
        "least time (s)": solution.least_time(radius=radius, radial_velocity=climb),
        "least propellant by 2900 s (g)": 1e3 * solution.least_propellant(2900, radius=radius, radial_velocity=climb),
    }
    start = dataclasses.replace(scenario.start, radius=5400)
    print("From 5.4 km by 2500 s:", solution.transfer(2500, start))
    print(f"For that, load {1e3 * solution.least_load(2500, start).scenario.spacecraft.propellant:.2f} g.")

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for ax, (label, values) in zip(axes, maps.items(), strict=True):
    figure.colorbar(ax.contourf(radius, climb, values, 12), label=label)
    ax.set(xlabel="start radius (m)", ylabel="start radial velocity (m/s)")
figure.savefig("many_starts.png")
