"""Solves a scenario, and draws its front and one verified flight. `--small` uses a coarse grid."""

import sys

import matplotlib.pyplot as plt

import asteroid_reach as ar

scenario = ar.load_scenario("raise")
front = ar.solve(scenario, accuracy="low" if "--small" in sys.argv else "medium")
flight = front.cheapest(deadline=2757)
print(*front.flights, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 5), layout="constrained")
ar.plots.front(front, left)
ar.plots.transfer(flight, right)
figure.savefig("quick_start.png")
ar.plots.animate_flight(flight, frames=30).save("flight.gif", writer="pillow")

plt.close("all")
ar.plots.explore(front)  # With a display: click a point to see its transfer.
plt.show()
