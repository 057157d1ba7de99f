"""`solve_forward`: its reachable sets against closed forms, and its time against that of a backward solve."""

import time
import warnings

import jax.numpy as jnp
import numpy as np

import asteroid_reach as ar
from benchmarks.common import header, row, span
from benchmarks.exact import make_grid
from benchmarks.systems import Affine


def cart_times(states):
    """The least time of a double integrator from rest at the origin."""
    x, v = np.moveaxis(states, -1, 0)
    side = np.where(x > v * np.abs(v) / 2, 1, -1)
    return 2 * np.sqrt(side * x + v**2 / 2) - side * v


def car_times(states):
    """The length of Dubins's shortest path from the origin, as the least over his six families."""
    x, y, heading = np.moveaxis(states, -1, 0)
    d, bearing, lengths = np.hypot(x, y), np.arctan2(y, x), []

    def arc(angle):
        return (angle + 1e-9) % (2 * np.pi)

    for side in (1, -1):
        a, b = -side * bearing, side * (heading - bearing)
        sines, cosine = d * (np.sin(a) - np.sin(b)), np.cos(a - b)
        line, turn = (
            np.sqrt(2 + d**2 - 2 * cosine + 2 * sines),
            np.arctan2(np.cos(b) - np.cos(a), d + np.sin(a) - np.sin(b)),
        )
        lengths.append(arc(turn - a) + line + arc(b - turn))
        line = np.sqrt(d**2 - 2 + 2 * cosine + 2 * d * (np.sin(a) + np.sin(b)))
        turn = np.arctan2(-np.cos(a) - np.cos(b), d + np.sin(a) + np.sin(b)) - np.arctan2(-2, line)
        lengths.append(arc(turn - a) + line + arc(turn - b))
        middle = arc(-np.arccos((6 - d**2 + 2 * cosine + 2 * sines) / 8))
        first = arc(a - np.arctan2(np.cos(a) - np.cos(b), d - np.sin(a) + np.sin(b)) + middle / 2)
        lengths.append(first + middle + arc(a - b - first + middle))
    return np.nanmin(lengths, 0)


def flow_times(states):
    """In Techy's flow, the states that can be reached at each time are a disc."""
    times = np.linspace(0, 3, 1501)[:, None, None]
    centres = np.exp(1j * np.pi / 6 - 0.3 * times + 0.5j * (times**2 - times))
    return np.where(np.abs(states @ [1, 1j] - centres) <= -np.expm1(-0.3 * times) / 0.3, times, np.inf).min(0)


def car(xp, x, u, t):
    return [xp.cos(x[2]), xp.sin(x[2]), u[0]]


def flow(xp, x, u, t):
    return [-0.3 * x[0] - (t - 0.5) * x[1] + u[0], (t - 0.5) * x[0] - 0.3 * x[1] + u[1]]


def reachable_sets():
    carts = Affine(lambda xp, x, u, t: [x[1], u[0], x[3], u[1]], 2)
    cases = (
        (
            "Double integrator",
            Affine(lambda xp, x, u, t: [x[1], u[0]]),
            make_grid([-4, -3], [4, 3], (101, 91)),
            [0, 0],
            (1.5, 2.5),
            cart_times,
        ),
        (
            "Techy's flow",
            Affine(flow, 2, ball=True),
            make_grid([-3, -3], [3, 3], (81, 81)),
            [0.75**0.5, 0.5],
            (1, 3),
            flow_times,
        ),
        (
            "Dubins car",
            Affine(car),
            make_grid([-3, -4, -np.pi], [4.5, 4, np.pi], (61, 65, 56), periodic_dims=2),
            [0, 0, 0],
            (3, 4),
            car_times,
        ),
        (
            "Two double integrators",
            carts,
            make_grid([-2.3] * 4, [2.3] * 4, (41,) * 4),
            [0] * 4,
            (2,),
            lambda x: np.maximum(cart_times(x[..., :2]), cart_times(x[..., 2:])),
        ),
    )
    header("System", "Grid", "Time", "Reachable nodes", "Missed", "Size over the true size")
    for name, dynamics, grid, start, times, least_times in cases:
        solved, least = (
            ar.solve_forward(dynamics, grid, start, max_time=times[-1]),
            least_times(np.asarray(grid.states, float)),
        )
        for each in times:
            right, found = least <= each, solved.reachable(each)
            row(
                name,
                "×".join(map(str, grid.shape)),
                each,
                right.sum(),
                np.sum(right & ~found),
                f"{found.sum() / right.sum():.2f}",
            )


def speed():
    def rates(xp, x, u, t):
        return [xp.cos(x[2]) + 0.3 * xp.sin(x[1] + t), xp.sin(x[2]) + 0.2 * xp.cos(x[0] - t), u[0]]

    def target(state, time):
        return jnp.hypot(state[0] - 1.8, state[1] - 1.2) - 0.4

    grid, start, deadlines = (
        make_grid([-3, -3, -np.pi], [3, 3, np.pi], (51, 51, 48), periodic_dims=2),
        [-2.0, -1.0, -0.8],
        [4.6, 5.0, 6.0],
    )
    options, seconds = {"running_cost": lambda x, u: u[0] ** 2, "max_time": 6.0}, []
    header("A car in a changing wind", "Solve and front", "Σ against the trajectories")
    for name, solve, given, asked in (
        ("Forward", ar.solve_forward, start, target),
        ("Backward", ar.solve_trade_off, target, start),
    ):
        began = time.perf_counter()
        front = solve(Affine(rates), grid, given, **options).front(asked, deadlines)
        seconds.append(time.perf_counter() - began)
        gaps = [
            100 * (cost / front.cheapest(each).cost - 1)
            for each in deadlines
            if each > front.fastest.duration and (cost := front.sigma.least_cost(each))
        ]
        row(name, f"{seconds[-1]:.0f} s", span(gaps))
    row("Ratio", f"{seconds[0] / seconds[1]:.2f}", "")


def main():
    with warnings.catch_warnings(action="ignore"):
        reachable_sets()
        print()
        speed()
