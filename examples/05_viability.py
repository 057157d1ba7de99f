"""From which states can the spacecraft still avoid impact and escape? `--small` uses a coarse grid."""

import sys

import matplotlib.pyplot as plt
import numpy as np

import asteroid_reach as ar

scenario = ar.load_scenario("raise")
kernel = ar.viability(scenario, shape=(21, 17, 9, 8) if "--small" in sys.argv else (33, 33, 21, 16))

# States with no inertial speed along the track, so that the body's spin plays no part.
(least, greatest), craft, gm = scenario.radii, scenario.spacecraft, scenario.body.gravity.gm
radius, climb = np.meshgrid(np.linspace(least, greatest, 200), np.linspace(-4, 4, 200))
clearance = kernel.clearance(radius, climb, -scenario.body.spin * radius)
print(f"{np.mean(clearance >= 0):.0%} of these states can stay within the radius limits for ever.")

figure, ax = plt.subplots(layout="constrained")
figure.colorbar(ax.contourf(radius, climb, clearance, np.arange(0, 4001, 500)), label="best clearance (m)")

# Braking in a straight line: the engine's work over the distance left must absorb the energy.
r, push = radius[0], craft.max_thrust / craft.wet_mass
ax.plot(
    r,
    -np.sqrt(2 * np.abs(push * (r - least) - gm / least + gm / r)),
    "r--",
    label="limit of braking in a straight line",
)
ax.plot(r, np.sqrt(2 * np.abs(push * (greatest - r) - gm / greatest + gm / r)), "r--")
ax.annotate(
    "Too fast to stop, but\nfar enough to swerve\npast the body",
    (5600, -3.3), (1150, -3.85), arrowprops={"arrowstyle": "->", "color": "red"},
)  # fmt: skip
ax.set(
    xlabel="radius (m)",
    ylabel="radial velocity (m/s)",
    title="The viability kernel at Castalia: the coloured states are safe",
)
ax.legend()
figure.savefig("viability.png")
