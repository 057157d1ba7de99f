"""An independent solver for transfers between orbits: CasADi and IPOPT, in equinoctial elements against longitude.

Each number of turns has its own local optimum, so it solves from a guess at each, and keeps the best.
"""

import casadi as ca
import numpy as np

INTERVALS_PER_TURN, LEAST_INTERVALS = 32, 128
# The guesses, in turns more than the estimated number.
OFFSETS = (0, -0.4, 0.4, -0.8, 0.8, -1.2, 1.2)


def equinoctial(orbit, length):
    """Returns (p, f, g, h, k), with p in units of `length`."""
    eccentricity, node = orbit["eccentricity"], orbit["node"]
    apse, tilt = node + orbit["periapsis_argument"], np.tan(orbit["inclination"] / 2)
    parameter = orbit["semi_major_axis"] * (1 - eccentricity**2) / length
    return np.array(
        [parameter, eccentricity * np.cos(apse), eccentricity * np.sin(apse), tilt * np.cos(node), tilt * np.sin(node)]
    )


def mean_period(case):
    """Returns the period in s that goes with the mean of the two orbits' mean motions."""
    sizes = np.array([case[end]["semi_major_axis"] for end in ("start", "target")])
    return 2 * np.pi / np.sqrt(case["gm"] / sizes**3).mean()


class OrbitPeer:
    """The state is (p, f, g, h, k, the time at full thrust, the time), in units in which GM and the start's a are 1."""

    def __init__(self, case, turns):
        self.case, self.count = case, max(round(INTERVALS_PER_TURN * turns), LEAST_INTERVALS)
        self.length = case["start"]["semi_major_axis"]
        self.second = np.sqrt(self.length**3 / case["gm"])
        self.flow = case["thrust"] / case["exhaust"] * self.second
        self.first_longitude = sum(case["start"][name] for name in ("node", "periapsis_argument", "true_anomaly"))

        states, controls = ca.MX.sym("states", 7, self.count + 1), ca.MX.sym("controls", 4, self.count)
        # Each interval has its own copy of the angle that is swept, which keeps the Hessian banded.
        swept, weight = ca.MX.sym("swept", 1, self.count), ca.MX.sym("weight")
        longitudes = self.first_longitude + swept * ca.DM(np.arange(self.count) / self.count).T
        ends, radii = self._step().map(self.count)(states[:, :-1], controls, longitudes, swept / self.count)
        constraints = ca.veccat(
            ends - states[:, 1:],
            swept[1:] - swept[:-1],
            ca.sum1(controls[:3, :] ** 2) / controls[3, :] - controls[3, :],
            case["rho_min"] / self.length - radii,
            radii - case["rho_max"] / self.length,
            1e-2 * (ca.sumsqr(self._miss(states[:, -1])) - 1),
        )
        objective = 10 * (weight * states[6, -1] + (1 - weight) * states[5, -1])
        problem = {"x": ca.veccat(states, controls, swept), "p": weight, "f": objective, "g": constraints}
        ipopt = {"print_level": 0, "sb": "yes", "max_iter": 250, "bound_relax_factor": 0, "tol": 1e-6}
        self.solver = ca.nlpsol("peer", "ipopt", problem, {"print_time": False, "expand": True, "ipopt": ipopt})

    def _step(self):
        """Returns the function that gives an interval's last state, by one Runge-Kutta step, and its first radius."""
        case, state, control = self.case, ca.SX.sym("state", 7), ca.SX.sym("control", 4)
        longitude, width = ca.SX.sym("longitude"), ca.SX.sym("width")
        p, f, g, h, k, burning, _ = ca.vertsplit(state)
        mass = case["dry"] + case["propellant"] - self.flow * burning
        radial, transverse, normal = ca.vertsplit(control[:3] * case["thrust"] / mass * self.length**2 / case["gm"])
        cos, sin = ca.cos(longitude), ca.sin(longitude)
        w, z, s = 1 + f * cos + g * sin, h * sin - k * cos, 1 + h**2 + k**2
        elements = ca.sqrt(p) * ca.vertcat(
            2 * p / w * transverse,
            radial * sin + (((w + 1) * cos + f) * transverse - g * z * normal) / w,
            -radial * cos + (((w + 1) * sin + g) * transverse + f * z * normal) / w,
            s * cos * normal / (2 * w),
            s * sin * normal / (2 * w),
        )
        turning = w**2 / p**1.5 + ca.sqrt(p) * z * normal / w
        rates = ca.Function("rates", [state, longitude, control], [ca.vertcat(elements, control[3], 1) / turning])
        k1 = rates(state, longitude, control)
        k2 = rates(state + width / 2 * k1, longitude + width / 2, control)
        k3 = rates(state + width / 2 * k2, longitude + width / 2, control)
        k4 = rates(state + width * k3, longitude + width, control)
        outputs = ca.cse([state + width * (k1 + 2 * k2 + 2 * k3 + k4) / 6, p / w])
        return ca.Function("step", [state, control, longitude, width], outputs)

    def _miss(self, state):
        p, f, g, h, k = ca.vertsplit(state[:5])
        target, squeeze = self.case["target"], 1 - f**2 - g**2

        def angle_from(x, y, origin):
            return ca.atan2(y * np.cos(origin) - x * np.sin(origin), x * np.cos(origin) + y * np.sin(origin))

        apse = (f * h + g * k, g * h - f * k) if target["inclination"] else (f, g)
        offsets = {
            "semi_major_axis": p / squeeze * self.length - target["semi_major_axis"],
            "eccentricity": ca.hypot(f, g) - target["eccentricity"] if target["eccentricity"] else ca.vertcat(f, g),
            "inclination": 2 * ca.atan(ca.hypot(h, k)) - target["inclination"]
            if target["inclination"]
            else 2 * ca.vertcat(h, k),
            "node": angle_from(h, k, target["node"]),
            "periapsis_argument": angle_from(*apse, target["periapsis_argument"]),
        }
        return ca.vertcat(*(offsets[name] / width for name, width in self.case["tol"].items()))

    def solve(self, deadline, turns):
        """Returns (time, propellant, turns) of the cheapest flight by `deadline`, or the fastest; or None."""
        case, count = self.case, self.count
        duration = (deadline or turns * mean_period(case)) / self.second
        first = np.append(equinoctial(case["start"], self.length), [0, 0])
        last = np.append(equinoctial(case["target"], self.length), [duration / 2, duration])
        guess = np.linspace(first, last, count + 1), np.tile([0, 0, 0, 0.5], count), np.full(count, 2 * np.pi * turns)
        lower = np.tile([0.02, -0.97, -0.97, -np.inf, -np.inf, -np.inf, -np.inf], (count + 1, 1))
        upper = np.tile([np.inf, 0.97, 0.97, np.inf, np.inf, np.inf, np.inf], (count + 1, 1))
        lower[0] = upper[0] = first
        upper[-1, 5:] = case["propellant"] / self.flow, (deadline or np.inf) / self.second
        found = self.solver(
            x0=np.concatenate(guess, axis=None),
            p=deadline is None,
            lbx=np.concatenate([lower, np.tile([-1, -1, -1, 1e-6], count), np.full(count, 0.1)], axis=None),
            ubx=np.concatenate([upper, np.ones(4 * count), np.full(count, 2 * np.pi * (turns + 2))], axis=None),
            lbg=np.append(np.zeros(8 * count - 1), np.full(3 * count + 1, -np.inf)),
            ubg=0,
        )
        if not self.solver.stats()["success"]:
            return None
        unknowns = found["x"].full().ravel()
        burning, time = unknowns[7 * count + 5 : 7 * count + 7]
        return time * self.second, burning * self.flow, unknowns[-1] / (2 * np.pi)


def best_over_turns(case, deadline, turns):
    """Returns the best (time, propellant, turns) from guesses round that number of `turns`; or None."""
    peer = OrbitPeer(case, turns)
    attempts = (peer.solve(deadline, turns + offset) for offset in OFFSETS if turns + offset > 0.4)
    return min(filter(None, attempts), key=lambda found: found[deadline is not None], default=None)


def reference(case):
    """Adds the least time and a front, with the turns of each flight. None if no flight is found."""
    if (fastest := best_over_turns(case, None, case["turns"])) is None:
        return None
    flights, front = [fastest], []
    for stretch in case["stretches"]:
        found = best_over_turns(case, stretch * fastest[0], stretch * fastest[2])
        flights.append(min(filter(None, [found, flights[-1]]), key=lambda flight: flight[1]))
        front.append([stretch * fastest[0], flights[-1][1]])
    return case | {"min_time": fastest[0], "front": front, "flown_turns": [flight[2] for flight in flights]}
