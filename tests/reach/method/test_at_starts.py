import types

import numpy as np
import pytest

from asteroid_reach.reach.method.at_starts import at_starts
from asteroid_reach.reach.numerics.lattice import Lattice

pytestmark = pytest.mark.slow


def test_many_starts_at_once_get_the_values_of_a_few_at_a_time(make_grid):
    random, lattice = np.random.default_rng(0), Lattice.of(make_grid([0, 0, 0, 0], [1, 2, 3, 1], (6, 7, 5, 8)))
    slices = list(random.normal(size=(11, *lattice.shape)).astype(np.float32))
    problem = types.SimpleNamespace(lattice=lattice, state_axes=3, own_dynamics=True, times=range(11), final_time=0)
    problem.forbidden, problem.corrected = lambda time: None, lambda stored, *_: stored
    starts = random.uniform(0, [1, 2, 3], (1500, 3))
    few = np.vstack([at_starts(problem, slices, group) for group in np.split(starts, 3)])
    assert at_starts(problem, slices, starts) == pytest.approx(few, abs=1e-4)
