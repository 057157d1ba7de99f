"""Random functions from three numbers to three, made of what users write in their dynamics."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import strategies as st


def network(x, random):
    width = random.choice([4, 24, 128])
    return jnp.tanh(random.normal(size=(width, 3)) @ x) @ random.normal(size=(width, 3)) / width**0.5


STEPS = {
    "whole matrix": lambda x, r: r.integers(-1, 2, (3, 3)) * r.integers(0, 2, (3, 1)) @ x,
    "boolean matrix": lambda x, r: x @ jnp.array(r.random((3, 3)) < 0.4),
    "whole offsets": lambda x, r: x * r.integers(0, 2, 3) + jnp.arange(3),
    "constant entry": lambda x, r: jnp.array([x[1], int(r.integers(2)), x[0] * x[2]]),
    "erf": lambda x, r: jax.scipy.special.erf(x),
    "softplus": lambda x, r: jax.nn.softplus(x) - jax.nn.relu(x[0]),
    "softmax": lambda x, r: jax.nn.softmax(x),
    "clip": lambda x, r: jnp.clip(x, -1, 1),
    "where": lambda x, r: jnp.where(x > 0.37, x, 0.37),
    "mask": lambda x, r: (x - 0.21) * (x > 0.21),
    "set": lambda x, r: x.at[r.integers(3)].set(0),
    "cross": lambda x, r: jnp.cross(x, r.integers(-1, 2, 3)),
    "norm": lambda x, r: x / (1 + jnp.linalg.norm(x)),
    "sort": lambda x, r: jnp.sort(x),
    "sums": lambda x, r: jnp.cumsum(jnp.roll(x, 1)) - x.mean(),
    "table": lambda x, r: jnp.interp(x, np.linspace(-3, 3, 9), r.normal(size=9)),
    "polynomial": lambda x, r: jnp.polyval(jnp.array([1, 0, -1]), jnp.sin(x)),
    "outer": lambda x, r: jnp.outer(jnp.cos(x), x).T @ r.integers(0, 2, 3),
    "gradient": lambda x, r: jax.grad(lambda y: jnp.sum(jnp.sin(y)) * y[0])(x),
    "checkpoint": lambda x, r: jax.checkpoint(jnp.sin)(x),
    "network": network,
}


@dataclasses.dataclass(frozen=True)
class Composed:
    steps: list
    seed: int

    def __call__(self, x):
        random = np.random.default_rng(self.seed)
        for name in self.steps:
            x = STEPS[name](x, random)
        return x


def composed():
    return st.builds(Composed, st.lists(st.sampled_from(list(STEPS)), min_size=3, max_size=6), st.integers(0, 99))
