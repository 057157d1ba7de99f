import hj_reachability as hj
import numpy as np
import pytest

from asteroid_reach.reach.numerics import boundary
from asteroid_reach.reach.numerics.boundary import WallBelow, extrapolate_upward, stencil

pytestmark = pytest.mark.slow


CONDITIONS = (
    extrapolate_upward,
    WallBelow(10.0),
    hj.boundary_conditions.extrapolate_away_from_zero,
    hj.boundary_conditions.periodic,
    lambda line, width: extrapolate_upward(line, width),
)


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("axis", [0, 1])
def test_a_large_grid_has_the_same_stencil_without_a_padded_copy(monkeypatch, condition, axis):
    values = np.random.default_rng(0).normal(size=(5, 2, 3)).astype(np.float32)
    padded = stencil(values, axis, condition)
    monkeypatch.setattr(boundary, "_LARGE", 0)
    monkeypatch.delattr(boundary.lax, "optimization_barrier")  # Only the padded copy has one.
    np.testing.assert_array_equal(stencil(values, axis, condition), padded)
