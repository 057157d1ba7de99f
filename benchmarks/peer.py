"""An independent solver and judge: direct multiple shooting with CasADi and IPOPT. It imports nothing of ours."""

import casadi as ca
import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation


def potential(case, x, y, z):
    square = x * x + y * y + z * z
    quadrupole = case["c20"] * (z * z - (x * x + y * y) / 2) + 3 * case["c22"] * (x * x - y * y)
    return case["gm"] / ca.sqrt(square) * (1 + case["ref_radius"] ** 2 * quadrupole / square**2)


class Peer:
    """Planar transfers, in polar coordinates with the inertial tangential speed. One program serves every start."""

    def __init__(self, case, intervals=100):
        self.case, self.count = case, intervals
        self.wet, self.spin = case["dry"] + case["propellant"], 2 * np.pi / case["period"]
        self.goal = np.array(
            [case["target"][0], 0, case["target"][2], case["target"][3] + self.spin * case["target"][0], 0]
        )
        acceleration, length = case["thrust"] / self.wet, abs(case["target"][0] - case["start"][0]) + 3 * case["tol"][0]
        self.second = 2 * np.sqrt(length / acceleration)
        speed = length / self.second
        self.scale = np.array([length, 1, speed, speed, case["thrust"] * self.second / case["exhaust"]])

        scaled, u, duration = ca.SX.sym("x", 5), ca.SX.sym("u", 3), ca.SX.sym("duration")
        radius, angle, radial, speed, burnt = ca.vertsplit(self.goal + self.scale * scaled)
        pull = ca.gradient(potential(case, radius * ca.cos(angle), radius * ca.sin(angle), 0), scaled) / self.scale
        push = case["thrust"] * u / (self.wet - burnt)
        rates = ca.vertcat(
            radial, speed / radius - self.spin, speed**2 / radius + pull[0] + push[0],
            (pull[1] - radial * speed) / radius + push[1], case["thrust"] * u[2] / case["exhaust"],
        )  # fmt: skip
        f, h = ca.Function("f", [scaled, u], [rates / self.scale]), duration * self.second / intervals
        k1 = f(scaled, u)
        k2 = f(scaled + h / 2 * k1, u)
        k3 = f(scaled + h / 2 * k2, u)
        step = ca.Function(
            "step", [scaled, u, duration], [scaled + h * (k1 + 2 * k2 + 2 * k3 + f(scaled + h * k3, u)) / 6]
        )

        xs, us, duration, weight = (
            ca.MX.sym("xs", 5, intervals + 1),
            ca.MX.sym("us", 3, intervals),
            ca.MX.sym("t"),
            ca.MX.sym("w"),
        )
        end = self.scale * xs[:, -1]
        miss = ca.vertcat(
            end[0] / case["tol"][0], end[2] / case["tol"][2], (end[3] - self.spin * end[0]) / case["tol"][3]
        )
        problem = {
            "x": ca.veccat(xs, us, duration),
            "p": weight,
            "f": weight * duration + (1 - weight) * xs[4, -1],
            "g": ca.veccat(
                step.map(intervals)(xs[:, :-1], us, duration) - xs[:, 1:],
                us[0, :] ** 2 + us[1, :] ** 2 - us[2, :] ** 2,
                ca.sumsqr(miss) - 1,
            ),
        }
        ipopt = {
            "print_level": 0,
            "sb": "yes",
            "max_iter": 400,
            "bound_relax_factor": 0,
            "tol": 1e-7,
        }
        self.solver = ca.nlpsol("peer", "ipopt", problem, {"print_time": False, "expand": True, "ipopt": ipopt})

    def first_state(self, start):
        return (np.array([start[0], start[1], start[3], start[4] + self.spin * start[0], 0]) - self.goal) / self.scale

    def cold(self, start, duration):
        """A straight line in the states, at half throttle."""
        xs = np.linspace(self.first_state(start), np.zeros(5), self.count + 1)
        states = self.goal + self.scale * xs
        xs[:, 1] = start[1] + (np.cumsum(states[:, 3] / states[:, 0] - self.spin) * duration / self.count)
        return np.concatenate([xs.ravel(), np.tile([0, 0, 0.5], self.count), [duration / self.second]])

    def solve(self, start, deadline, guess):
        """Returns (time, propellant, unknowns) of the cheapest flight by `deadline`, or the fastest; or None."""
        case, count = self.case, self.count
        lower, upper = np.full((count + 1, 5), -np.inf), np.full((count + 1, 5), np.inf)
        lower[:, 0], upper[:, 0] = (np.array([case["rho_min"], case["rho_max"]]) - self.goal[0]) / self.scale[0]
        upper[:, 4] = case["propellant"] / self.scale[4]
        lower[0] = upper[0] = self.first_state(start)
        found = self.solver(
            x0=guess,
            p=deadline is None,
            lbx=np.concatenate([lower.ravel(), np.tile([-1, -1, 0], count), [1e-3]]),
            ubx=np.concatenate([upper.ravel(), np.ones(3 * count), [(deadline or np.inf) / self.second]]),
            lbg=np.append(np.zeros(5 * count), np.full(count + 1, -np.inf)),
            ubg=0,
        )
        if not self.solver.stats()["success"]:
            return None
        unknowns = found["x"].full().ravel()
        return unknowns[-1] * self.second, unknowns[5 * count + 4] * self.scale[4], unknowns

    def front(self, start, deadlines):
        """The fastest flight from a cold start, then each deadline warm-started from the one before."""
        found = [self.solve(start, None, self.cold(start, 1.5 * self.second))]
        for deadline in deadlines:
            found.append(self.solve(start, deadline, found[-1][2] if found[-1] else self.cold(start, deadline)))
        return found


def reference(case):
    """Adds the least time and a front, each the best of several starting guesses. None if no flight is found."""
    peer, start = Peer(case), case["start"]
    attempts = (peer.solve(start, None, peer.cold(start, factor * peer.second)) for factor in (1.2, 3, 6))
    last = fastest = min(filter(None, attempts), key=lambda found: found[0], default=None)
    if fastest is None:
        return None
    front = []
    for deadline in fastest[0] * np.array(case["stretches"]):
        attempts = [peer.solve(start, deadline, guess) for guess in (last[2], peer.cold(start, deadline))]
        last = min(filter(None, [*attempts, last]), key=lambda found: found[1])
        front.append([deadline, last[1]])
    return case | {"min_time": fastest[0], "front": front}


def judge(case, times, thrusts):
    """Flies a thrust table in Cartesian coordinates with CVODES. Returns whether the flight is valid.

    A case with elements holds its thrust in the orbit's frame.
    """
    case = {"period": np.inf, "rho_min": 0, "rho_max": np.inf} | case
    state, thrust, span = ca.SX.sym("state", 8), ca.SX.sym("thrust", 3), ca.SX.sym("span")
    position, velocity, spin = state[:3], state[3:6], ca.DM([0, 0, 2 * np.pi / case["period"]])
    by_elements, up = isinstance(case["start"], dict), position / ca.norm_2(position)
    pole = ca.cross(position, velocity + ca.cross(spin, position)) if by_elements else ca.DM([0, 0, 1])
    ahead = ca.cross(pole, up) / ca.norm_2(ca.cross(pole, up))
    frame = ca.horzcat(up, ahead, ca.cross(up, ahead))
    field = potential({"c20": 0, "c22": 0, "ref_radius": 1} | case, *ca.vertsplit(position))
    acceleration = ca.gradient(field, state)[:3] + frame @ thrust / state[6]
    acceleration -= ca.cross(spin, 2 * velocity + ca.cross(spin, position))
    if sun := case.get("sun"):
        toward = direction(sun["longitude"] - spin[2] * state[7], sun["latitude"])
        force = 1361 / 299792458 * (1.495978707e11 / sun["distance"]) ** 2 * sun["reflectivity"] * sun["area"]
        acceleration += 1.32712440018e20 / sun["distance"] ** 3 * (3 * ca.dot(position, toward) * toward - position)
        acceleration -= force / state[6] * toward
    rates = span * ca.vertcat(velocity, acceleration, -ca.norm_2(thrust) / case["exhaust"], 1)
    system = {"x": state, "p": ca.vertcat(thrust, span), "ode": rates}
    fly = ca.integrator("fly", "cvodes", system, 0, np.linspace(0.125, 1, 8), {"reltol": 1e-12, "abstol": 1e-12})
    axes, spin = ca.Function("axes", [state], [frame]), spin.full().ravel()

    now, radii = np.array([*np.zeros(6), case["dry"] + case["propellant"], 0]), []
    if by_elements:
        now[:6] = from_elements(case["gm"], **case["start"])
        now[3:6] -= np.cross(spin, now[:3])
    else:
        now[:3] = case["start"][0] * direction(*case["start"][1:3]).full().ravel()
        now[3:6] = axes(now).full() @ case["start"][3:]
    for duration, force in zip(np.diff(times), thrusts, strict=False):
        path = fly(x0=now, p=[*force, duration])["xf"].full()
        now = path[:, -1]
        radii.extend(np.linalg.norm(path[:3], axis=0))
    if "position" in case["tol"]:  # The bodies of these cases do not spin.
        widths = np.repeat([case["tol"]["position"], case["tol"]["velocity"]], 3)
        misses = (now[:6] - on_orbit(case["gm"], case["target"], now[7])) / widths
    elif by_elements:
        misses = element_misses(case, now[:3], now[3:6] + np.cross(spin, now[:3]), spin[2] * now[7])
    else:
        arrival = [radii[-1], np.arcsin(now[2] / radii[-1]), *now[3:6] @ axes(now).full()]
        misses = (np.array(arrival) - case["target"]) / case["tol"]
    slack = 1e-2  # The references for the Castalia preset leave out its harmonics, which move an arrival by less.
    margin = slack * (case["tol"].get("semi_major_axis", 0) if by_elements else case["tol"][0])
    return bool(
        np.linalg.norm(misses) <= 1 + slack
        and case["rho_min"] - margin <= min(radii)
        and max(radii) <= case["rho_max"] + margin
        and np.linalg.norm(thrusts, axis=1).max() <= case["thrust"] * (1 + 1e-6)
        and now[6] >= case["dry"] * (1 - 1e-9)
    )


def direction(longitude, latitude):
    return ca.vertcat(ca.cos(latitude) * ca.cos(longitude), ca.cos(latitude) * ca.sin(longitude), ca.sin(latitude))


def from_elements(gm, semi_major_axis, eccentricity, inclination, node, periapsis_argument, true_anomaly):
    parameter, nearness = semi_major_axis * (1 - eccentricity**2), 1 + eccentricity * np.cos(true_anomaly)
    up, ahead, _ = Rotation.from_euler("ZXZ", [node, inclination, periapsis_argument + true_anomaly]).as_matrix().T
    heading = eccentricity * np.sin(true_anomaly) * up + nearness * ahead
    return np.append(parameter / nearness * up, np.sqrt(gm / parameter) * heading)


def on_orbit(gm, orbit, time):
    """The state at `time` of a point on a Keplerian orbit."""
    eccentricity = orbit["eccentricity"]
    stretch = np.sqrt((1 + eccentricity) / (1 - eccentricity))
    first = 2 * np.arctan(np.tan(orbit["true_anomaly"] / 2) / stretch)
    mean = first - eccentricity * np.sin(first) + time * np.sqrt(gm / orbit["semi_major_axis"] ** 3)
    last = brentq(lambda angle: angle - eccentricity * np.sin(angle) - mean, mean - 1, mean + 1, xtol=1e-14)
    return from_elements(gm, **orbit | {"true_anomaly": 2 * np.arctan(stretch * np.tan(last / 2))})


def element_misses(case, position, velocity, turn):
    """Each bound element's offset in tolerances, from an inertial velocity along axes that the body has `turn`ed."""
    momentum, size = np.cross(position, velocity), 1 / (2 / np.linalg.norm(position) - velocity @ velocity / case["gm"])
    node = np.angle((1j * momentum[0] - momentum[1]) * np.exp(1j * (turn - case["target"].get("node", 0))))
    apse = np.cross(velocity, momentum) / case["gm"] - position / np.linalg.norm(position)
    line = np.array([-momentum[1], momentum[0], 0])
    if not case["target"]["inclination"]:  # An equatorial orbit has no node, so the target's own `node` stands for it.
        line = direction(case["target"].get("node", 0) - turn, 0).full().ravel()
    periapsis = line @ apse + 1j * np.cross(line, apse) @ momentum / np.linalg.norm(momentum)
    offsets = {
        "semi_major_axis": size - case["target"]["semi_major_axis"],
        "eccentricity": np.sqrt(max(1 - momentum @ momentum / case["gm"] / size, 0)) - case["target"]["eccentricity"],
        "inclination": np.arccos(momentum[2] / np.linalg.norm(momentum)) - case["target"]["inclination"],
        "node": node,
        "periapsis_argument": np.angle(periapsis * np.exp(-1j * case["target"].get("periapsis_argument", 0))),
    }
    return [offsets[name] / width for name, width in case["tol"].items()]
