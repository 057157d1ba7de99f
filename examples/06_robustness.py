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

figure, (left, right) = plt.subplots(1, 2, figsize=(12, 4.8), layout="constrained")
ar.plots.front(front, left).set_title("Σ allows for the worst disturbance, and the flights for none")
robust, calm = 1e3 * front.sigma.least_cost(deadline), 1e3 * front.cheapest(deadline).propellant
left.annotate("", (deadline, calm), (deadline, robust), arrowprops={"arrowstyle": "<->"})
left.text(deadline, 1.07 * robust, "mostly the cost\nof resisting it", horizontalalignment="center")

for margin, disturbance in ((0.0, "worst"), (0.1, "worst"), (0.1, "random")):
    flown = ar.monte_carlo(solution, deadline, margin=margin, disturbance=disturbance, seed=0)
    print(f"{disturbance}, margin {margin:.0%}: {flown}")
    label = f"{disturbance}, margin {margin:.0%}: {flown.share:.0%} arrive, on {1e3 * flown.propellant.mean():.1f} g"
    right.hist(flown.target_distance, bins=50, range=(0.8, 1.3), alpha=0.7, label=label)
right.axvline(1, color="black", linewidth=1, label="edge of the target")
right.set(xlabel="closest approach to the target's centre (tolerances)", ylabel="flights", ylim=(0, 250))
right.set_title("With no margin, the propellant runs out just short")
right.legend(title=f"Disturbed flights, by {deadline} s", fontsize="small", loc="upper right")
figure.savefig("robustness.png")
