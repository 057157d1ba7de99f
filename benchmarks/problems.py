"""Random problems for `solve_trade_off` whose answers are known exactly.

Each is posed as a first-time user would pose it: a round grid, and generous guesses for `max_cost` and `max_time`. The
answers come from a closed form, a visibility graph or a cone program, and from none of the package's code.
"""

from types import SimpleNamespace

import clarabel
import hj_reachability as hj
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.csgraph import dijkstra


class Linear(hj.ControlAndDisturbanceAffineDynamics):
    """x' = A x + drift + B u + d e₀, with |u| ≤ 1 and |d| ≤ gust."""

    def __init__(self, matrix, gain, drift=0.0, gust=0.0):
        self.matrix, self.gain, self.drift = jnp.array(matrix, float), jnp.array(gain, float), jnp.array(drift, float)
        controls = hj.sets.Ball(jnp.zeros(self.gain.shape[1]), 1.0)
        super().__init__("min", "max", controls, hj.sets.Box(-jnp.array([gust]), jnp.array([gust])))

    def open_loop_dynamics(self, state, time):
        return self.matrix @ state + self.drift

    def control_jacobian(self, state, time):
        return self.gain

    def disturbance_jacobian(self, state, time):
        return jnp.eye(len(state), 1)


def grid_on(lo, hi, shape):
    return hj.Grid.from_lattice_parameters_and_boundary_conditions(hj.sets.Box(np.array(lo), np.array(hi)), shape)


def outside_box(states, centre, half):
    """The signed distance to a rectangle."""
    beyond = jnp.abs(states - jnp.array(centre)) - jnp.array(half)
    return jnp.linalg.norm(jnp.maximum(beyond, 0), axis=-1) + jnp.minimum(jnp.max(beyond, axis=-1), 0)


def river(rng, gust=0.0):
    """A current carries the boat past the target, so it cannot wait there. It pays for rowing across."""
    half, across, ahead, speed = rng.uniform([0.15, 0.6, 1.5, 0.7], [0.3, 0.9, 2.2, 1.2])
    grid, earliest = grid_on([-2.5, -1.0], [1.5, 1.25], (65, 37)), (ahead - half) / (speed * (1 - gust))
    max_time = earliest * rng.uniform(2, 14)
    deadlines = np.array([1.3 * earliest, max_time])
    return SimpleNamespace(
        dynamics=Linear(np.zeros((2, 2)), [[0], [1]], [speed, 0], gust * speed),
        grid=grid,
        obstacle=None,
        target=outside_box(grid.states, [0, 0], [half, half]),
        start=[-ahead, across],
        max_time=max_time,
        deadlines=deadlines,
        exact=np.full(2, across - half),
    )


def gusty(rng):
    """The same river, whose speed an opponent varies. The cost is the same, but the boat cannot time its arrival."""
    return river(rng, gust=rng.uniform(0.1, 0.35))


def maze(rng):
    """The shortest path round two walls, as a distance function, as its values on the grid, or as an occupancy map."""
    grid, start, goal, radius = (
        grid_on([-2.0, -1.5], [2.0, 1.5], (64, 48)),
        np.array([-1.7, rng.uniform(-1, 1)]),
        np.array([1.6, rng.uniform(-1, 1)]),
        0.2,
    )
    walls = [
        (np.array([x, side * 2.0]), np.array([rng.uniform(0.02, 0.25), rng.uniform(1.9, 2.7)]))
        for x, side in ((-0.7, 1), (0.5, -1))
    ]

    def depth(states, time=0.0):
        return -jnp.minimum(*(outside_box(states, *wall) for wall in walls))

    form = rng.choice(["function", "array", "occupancy"]) if min(half[0] for _, half in walls) > 0.07 else "function"
    if form == "occupancy":  # Each occupied node stands for its cell.
        occupied, states = np.asarray(depth(grid.states)) > 0, np.asarray(grid.states)
        for index, (centre, half) in enumerate(walls):
            nodes = states[occupied & (np.abs(states[..., 0] - centre[0]) <= half[0])]
            lo, hi = nodes.min(0) - np.array(grid.spacings) / 2, nodes.max(0) + np.array(grid.spacings) / 2
            lo[1], hi[1] = (lo[1], 5) if centre[1] > 0 else (-5, hi[1])
            walls[index] = (lo + hi) / 2, (hi - lo) / 2
    corners = [centre + np.array([x, -np.sign(centre[1])]) * (half + 1e-6) for centre, half in walls for x in (-1, 1)]
    points, shares = np.array([start, *corners, goal]), np.linspace(0, 1, 4001)[:, None]
    lengths = np.array(
        [[np.linalg.norm(a - b) * (depth(a + shares * (b - a)).max() <= 1e-5) for b in points] for a in points]
    )
    exact = dijkstra(lengths, indices=0)[-1] - radius
    max_time = exact * rng.uniform(1.5, 4)
    obstacle = {"function": depth, "array": depth(grid.states)}.get(form) if form != "occupancy" else occupied
    return SimpleNamespace(
        dynamics=Linear(np.zeros((2, 2)), np.eye(2)),
        grid=grid,
        obstacle=obstacle,
        start=start,
        note=form,
        target=jnp.linalg.norm(grid.states - goal, axis=-1) - radius,
        max_time=max_time,
        deadlines=np.array([1.2 * exact, max_time]),
        exact=np.full(2, exact),
    )


def least_fuel(matrix, start, goal, radius, final_time, steps=120):
    """The least ∫|u| that ends in the ball at `final_time`, and the states on the way; infinity if none does."""
    step = expm(np.block([[matrix, np.array([[0], [1]])], [np.zeros((1, 3))]]) * final_time / steps)
    free, pushes = [np.asarray(start)], [step[:2, 2]]
    for _ in range(steps):
        free.append(step[:2, :2] @ free[-1])
        pushes.append(step[:2, :2] @ pushes[-1])
    reach, eye = np.array(pushes[-2::-1]).T, sparse.eye(2 * steps)
    rows = sparse.vstack([-eye, eye, np.zeros((1, 2 * steps)), -np.hstack([reach, -reach])], format="csc")
    bounds = np.concatenate([np.zeros(2 * steps), np.ones(2 * steps), [radius], free[-1] - goal])
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.NonnegativeConeT(4 * steps), clarabel.SecondOrderConeT(3)]
    found = clarabel.DefaultSolver(
        0 * eye.tocsc(), np.full(2 * steps, final_time / steps), rows, bounds, cones, settings
    ).solve()
    if str(found.status) != "Solved":
        return np.inf, None
    states = [np.asarray(start)]
    for control in np.subtract(*np.split(np.array(found.x), 2)):
        states.append(step[:2, :2] @ states[-1] + step[:2, 2] * control)
    return found.obj_val, np.array(states)


def spring(rng):
    """A mass on a damped spring is brought, on the least fuel, to a state in which it may be unable to stay."""
    matrix = np.array([[0, 1], [-rng.uniform(0, 1.5), -rng.uniform(0, 0.15)]])
    start, goal, radius = rng.uniform([-2, -0.5], [-1.3, 0.5]), rng.uniform(-0.3, 0.3, 2), rng.uniform(0.12, 0.25)
    times = np.linspace(0.25, 12, 236)
    costs, paths = zip(*(least_fuel(matrix, start, goal, radius, each) for each in times), strict=True)
    first = int(np.argmax(np.isfinite(costs)))
    ends = np.searchsorted(times, np.minimum(times[first] * np.array([1.3, 2, 3]), 12))
    best = [int(np.argmin(costs[: end + 1])) for end in ends]
    seen = np.vstack([*(paths[index] for index in (first, *best)), goal - radius, goal + radius])
    margin = 0.2 * np.ptp(seen, axis=0)
    grid = grid_on(seen.min(0) - margin, seen.max(0) + margin, (64, 64))
    return SimpleNamespace(
        dynamics=Linear(matrix, [[0], [1]]),
        grid=grid,
        obstacle=None,
        start=start,
        target=jnp.linalg.norm(grid.states - goal, axis=-1) - radius,
        max_time=times[ends[-1]],
        deadlines=times[ends],
        exact=np.array(costs)[best],
    )


FAMILIES = {family.__name__: family for family in (river, gusty, maze, spring)}


def problem(family, seed):
    """Returns one problem, with the keyword `options` that `solve_trade_off` takes for it."""
    rng = np.random.default_rng(seed)
    case = FAMILIES[family](rng)
    case.options = {
        "obstacle": case.obstacle,
        "axis": "budget",
        "max_cost": case.exact.max() * np.exp(rng.uniform(np.log(1.5), np.log(20))),
        "max_time": case.max_time,
        "running_cost": lambda state, control: jnp.linalg.norm(control),
    }
    return case
