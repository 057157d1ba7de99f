"""Plans against an unknown acceleration, and flies the feedback law 1,000 times. `--small` uses a coarse grid."""

import dataclasses
import sys

import jax
import matplotlib.pyplot as plt

import asteroid_reach as ar

scenario = dataclasses.replace(ar.load_scenario("raise"), disturbance=4e-5)  # 5% of the engine's acceleration
front = ar.solve(scenario, accuracy="low" if "--small" in sys.argv else "medium")
solution, deadline = front.solution, 2900

policy = solution.value_function.policy
state = solution.state(propellant=1.1 * front.sigma.least_cost(deadline))
print("The first thrust (radial, tangential, magnitude) in N:", jax.jit(policy)(state, deadline))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
ar.plots.front(front, left).set_title("Robust Σ, and undisturbed flights")
for margin, disturbance in ((0.0, "worst"), (0.1, "worst"), (0.1, "random")):
    flown = ar.monte_carlo(solution, deadline, margin=margin, disturbance=disturbance, seed=0)
    print(f"{disturbance}, margin {margin:.0%}: {flown}")
    right.hist(
        1e3 * flown.propellant,
        range=(17, 22),
        bins=60,
        alpha=0.7,
        label=f"{disturbance}, margin {margin:.0%}: {flown.share:.1%} arrive",
    )
right.set(xlabel="propellant used (g)", ylabel="flights", title=f"Arriving by {deadline} s")
right.legend()
figure.savefig("robustness.png")
