"""Trade-offs with no asteroid in them. Each is written once, for `xp` = `jax.numpy` or `casadi`."""

import dataclasses
from collections.abc import Callable

import hj_reachability as hj
import jax
import jax.numpy as jnp
import numpy as np
from scipy.integrate import solve_ivp

import asteroid_reach as ar
from benchmarks import exact


class Affine(hj.ControlAndDisturbanceAffineDynamics):
    """The dynamics whose `rates(xp, state, control, time)` are affine in a control of the unit box or ball."""

    def __init__(self, rates, controls=1, ball=False, modes=("min", "max")):
        self.rates, self.none, one = rates, jnp.zeros(controls), jnp.ones(controls)
        space = hj.sets.Ball(self.none, 1.0) if ball else hj.sets.Box(-one, one)
        super().__init__(*modes, space, hj.sets.Box(jnp.zeros(1), jnp.zeros(1)))

    def open_loop_dynamics(self, state, time):
        return jnp.array(self.rates(jnp, state, self.none, time))

    def control_jacobian(self, state, time):
        return jax.jacfwd(lambda control: jnp.array(self.rates(jnp, state, control, time)))(self.none)

    def disturbance_jacobian(self, state, time):
        return jnp.zeros((len(state), 1))


class WindyCar(Affine):
    """A Dubins car at unit speed, in a wind of up to `wind` whose direction an opponent chooses."""

    def __init__(self, wind):
        super().__init__(lambda xp, x, u, t: [xp.cos(x[2]), xp.sin(x[2]), u[0]])
        self.disturbance_space = hj.sets.Ball(jnp.zeros(2), wind)

    def disturbance_jacobian(self, state, time):
        return jnp.eye(3, 2)


@dataclasses.dataclass(frozen=True)
class System:
    """The cost is |u| to the `power`. Two controls lie in a ball. `truth` is the closed form, if there is one."""

    rates: Callable
    target: Callable
    start: tuple
    box: tuple
    shape: tuple
    max_cost: float
    deadlines: tuple
    power: int = 1
    controls: int = 1
    obstacle: Callable | None = None
    truth: Callable | None = None

    def solve(self, **options):
        options = {"axis": "budget", "max_cost": self.max_cost, "max_time": self.deadlines[-1]} | options
        if self.obstacle:
            options["obstacle"] = lambda state, time: self.obstacle(jnp, state, time)
        return ar.solve_trade_off(
            Affine(self.rates, self.controls, ball=self.controls > 1),
            exact.make_grid(*self.box, self.shape),
            lambda state, time: self.target(jnp, state, time),
            running_cost=lambda state, control: control @ control if self.power == 2 else jnp.linalg.norm(control),
            **options,
        )

    def admits(self, path):
        """Flies `path` once more, in double precision and with nothing of the package."""
        state, valid = np.array(self.start), np.linalg.norm(path.controls, axis=1).max() <= 1 + 1e-6
        for begin, end, control in zip(path.times, path.times[1:], path.controls, strict=False):
            times, options = np.linspace(begin, end, 20), {"args": (control,), "rtol": 1e-10, "atol": 1e-12}
            states = solve_ivp(lambda t, x, u: self.rates(np, x, u, t), (begin, end), state, t_eval=times, **options).y
            state, valid = states[:, -1], valid and not (self.obstacle and self.obstacle(np, states, times).max() > 0)
        return valid and self.target(np, state, path.times[-1]) <= 0


def distance(xp, state, x, y):
    return xp.sqrt((state[0] - x) ** 2 + (state[1] - y) ** 2)


def cart_energy(times):
    """∫u² of the cubic to the best point (x, v) on the target's rim. From 2.4 on, |u| stays below 1."""
    angles = np.linspace(0, 2 * np.pi, 4000)[:, None]
    way, v = 1 + 0.1 * np.cos(angles), 0.1 * np.sin(angles)
    return (12 * way**2 / times**3 - 12 * way * v / times**2 + 4 * v**2 / times).min(0)


DISC = System(
    rates=lambda xp, x, u, t: [u[0], u[1]],
    target=lambda xp, x, t: distance(xp, x, 1.5, 0) - 0.25,
    obstacle=lambda xp, x, t: 0.7 - distance(xp, x, 0, 0),
    start=(-1.5, 0.0),
    box=([-2, -1.5], [2, 1.5]),
    shape=(61, 47),
    max_cost=5.0,
    deadlines=(3.3, 4, 6, 10),
    controls=2,
    truth=lambda times: np.full(len(times), exact.disc_length((-1.5, 0.0))),
)
CART = System(
    rates=lambda xp, x, u, t: [x[1], u[0]],
    target=lambda xp, x, t: distance(xp, x, 0, 0) - 0.1,
    start=(-1.0, 0.0),
    box=([-1.4, -0.4], [0.4, 1.3]),
    shape=(64, 64),
    max_cost=2.0,
    deadlines=(1.9, 2.2, 2.6, 3, 3.5),
    truth=exact.cart_cost,
)
CART_SQUARED = dataclasses.replace(CART, power=2, max_cost=0.8, deadlines=(2.5, 3, 3.5, 4), truth=cart_energy)
MOUNTAIN_CAR = System(
    rates=lambda xp, x, u, t: [x[1], 0.001 * u[0] - 0.0025 * xp.cos(3 * x[0])],
    target=lambda xp, x, t: 0.5 - x[0],
    start=(-0.4, 0.0),
    box=([-1.4, -0.08], [0.8, 0.08]),
    shape=(81, 81),
    max_cost=100.0,
    deadlines=(90, 105, 130, 160, 200),
)
DUBINS = System(
    rates=lambda xp, x, u, t: [xp.cos(x[2]), xp.sin(x[2]) - 0.3, u[0]],
    target=lambda xp, x, t: distance(xp, x, 3, 0) - 0.5,
    start=(0.0, 0.0, 1.5),
    box=([-0.6, -1.0, -1.4], [4.0, 2.0, 2.0]),
    shape=(44, 32, 48),
    max_cost=1.6,
    deadlines=(3.2, 3.4, 3.7, 4.2),
    power=2,
)
MOVING_OBSTACLE = dataclasses.replace(
    DISC,
    obstacle=lambda xp, x, t: 0.6 - distance(xp, x, 0, 0.5 * t - 1.2),
    shape=(41, 32),
    max_cost=3.4,
    deadlines=(3.2, 4, 5, 6),
    power=2,
    truth=None,
)
SYSTEMS = {
    "Round a disc, from its ridge": DISC,
    "Double integrator, \\|u\\|": CART,
    "Double integrator, u²": CART_SQUARED,
    "Mountain car, \\|u\\|": MOUNTAIN_CAR,
    "Dubins car in wind, u²": DUBINS,
    "Moving obstacle, \\|u\\|²": MOVING_OBSTACLE,
}
