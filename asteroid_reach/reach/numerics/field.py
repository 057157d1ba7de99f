"""An array over a grid that may vary in time."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Field:
    """The `values[times, *grid]` at some `times`. An axis along which they are constant has length one."""

    times: np.ndarray
    values: np.ndarray

    @classmethod
    def fixed(cls, values: np.ndarray) -> "Field":
        """Returns the field that has the same `values` at all times."""
        return cls(np.zeros(1), values[None])

    def at(self, time: Any, xp: Any = jnp) -> Any:
        """Interpolates linearly to `time`, which may be traced."""
        if len(self.times) == 1:
            return self.values[0]
        position, values = xp.interp(time, self.times, np.arange(len(self.times), dtype=float)), xp.asarray(self.values)
        index = xp.minimum(position.astype(int), len(self.times) - 2)
        return values[index] + (position - index) * (values[index + 1] - values[index])
