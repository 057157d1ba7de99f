"""A published rendezvous with the asteroid Dionysus, and its local optimum for each number of turns around the Sun.

`--small` skips the value function, which takes most of the time, and so leaves out its estimate Σ.
"""

import sys

import matplotlib.pyplot as plt

import asteroid_reach as ar

PUBLISHED = 1281.67  # kg, from the TOPS set of ESA's pykep

scenario = ar.load_scenario("earth-dionysus")
deadline = scenario.times[-1]
flights = ar.flights_by_turns(scenario, deadline)
for flight in flights:
    print(f"{flight.turns:4.1f} turns: {flight.propellant:7.1f} kg")

figure = plt.figure(figsize=(12, 6), layout="constrained")
ax = figure.add_subplot(121)
ax.plot([each.turns for each in flights], [each.propellant for each in flights], "o", label="verified flights")
ax.axhline(PUBLISHED, color="black", linewidth=0.8, label="published optimum")
if "--small" not in sys.argv:
    # Σ is the value function's estimate. It leaves the asteroid's place on its orbit free, so it lies lower.
    estimate = ar.solve(scenario).sigma.least_cost(deadline)
    ax.axhline(estimate, color="C1", linestyle="--", label="Σ, with the phase free")
ax.set(xlabel="turns around the Sun", ylabel="propellant used (kg)", title="The best flight for each number of turns")
ax.grid(alpha=0.3)
ax.legend()

cheapest = min(flights, key=lambda flight: flight.propellant)
ar.plots.transfer(cheapest, figure.add_subplot(122))
figure.savefig("earth_to_dionysus.png")
plt.show()
