"""No Σ is shown that the verified flights contradict."""

import dataclasses

import numpy as np
import pytest

import asteroid_reach as ar
from asteroid_reach.spacecraft.run.assembly import audit_by


@dataclasses.dataclass(frozen=True)
class Lift(ar.Force):
    """It helps to start the climb of `raise`, and to stop it."""

    size: float

    def acceleration(self, position, time, mass, xp):
        radius = xp.linalg.norm(position)
        return self.size * xp.tanh((5600 - radius) / 200) * position / radius


def assert_holds(sigma, flights):
    times, costs = np.array([(flight.duration, flight.propellant) for flight in flights]).T
    assert np.all(np.abs(sigma.least_cost(times) - costs)[1:] <= np.minimum(sigma.cost_error(times), 0.15 * costs)[1:])


@pytest.mark.parametrize(("factor", "shown"), [(0.0, False), (0.8, False), (0.88, True), (1.08, True), (6.0, False)])
def test_the_bar_is_widened_to_hold_the_flights_or_sigma_is_withheld(front, factor, shown):
    wrong = dataclasses.replace(front.sigma, cost=factor * front.sigma.cost, error=0.01 * front.sigma.cost)
    audit = audit_by(front, wrong, front.solution._plan)
    assert bool(sigma := audit.applied(wrong)) == shown == ("not shown" not in audit.warning)
    assert "disagree" in audit.warning
    if shown:
        assert_holds(sigma, front.flights)
        np.testing.assert_allclose(sigma.least_cost(front.deadlines[1:]), wrong.least_cost(front.deadlines[1:]))


def test_a_sigma_with_no_transfer_is_a_finding(front):
    nothing = ar.Sigma(np.empty(0), np.empty(0))
    assert "it has no transfer" in audit_by(front, nothing, front.solution._plan).warning


@pytest.mark.slow
def test_the_bar_includes_what_a_force_is_worth_in_a_store_and_at_other_starts(small, front, tmp_path):
    pushed = dataclasses.replace(small, forces=(Lift(-3e-5),))
    ar.solve_to_store(pushed, tmp_path / "store")
    solution, other = ar.open_store(tmp_path / "store"), dataclasses.replace(small.start, radius=5130)
    for start in None, other:
        assert_holds(solution.sigma(start), ar.front_of(solution, start).flights)
    own = ar.front_of(solution)
    worth = abs(own.cheapest(3100).propellant - front.cheapest(3100).propellant)
    added = np.sqrt(
        own.details["sigma_error_before_widening_kg"][-1] ** 2 - solution._estimates([None])[0].cost_error(3100) ** 2
    )
    assert added == pytest.approx(worth, rel=0.1)


@pytest.mark.slow
def test_a_store_withholds_a_sigma_that_a_force_makes_wrong(small, tmp_path):
    ar.solve_to_store(dataclasses.replace(small, forces=(Lift(2.5e-4),)), tmp_path / "store")
    solution = ar.open_store(tmp_path / "store")
    for question in solution.sigma, solution.least_propellant, solution.least_time:
        with pytest.raises(ar.InputError, match="not shown.*force Lift"):
            question()
    front = ar.front_of(solution)
    assert front.flights and not front.sigma and any("not shown" in warning for warning in front.warnings)
    assert not any("Σ" in label for label in ar.plots.front(front).get_legend_handles_labels()[1])


@pytest.mark.slow
def test_sigma_is_not_too_low_when_much_of_the_mass_is_burnt():
    # The optima are by direct multiple shooting.
    body, times, optima = ar.Body(ar.Gravity(1.0)), (7.525, 8.049, 14.0), [0.3661, 0.3119]
    scenario = ar.Scenario(
        body=body,
        spacecraft=ar.Spacecraft(0.4, 0.6, 0.1, 1.5),
        start=ar.State.circular(body, 1.0),
        target=ar.State.circular(body, 3.0),
        tolerance=ar.Tolerance(radius=1e-3, radial_velocity=2e-4, tangential_velocity=2e-4),
        times=times,
    )
    np.testing.assert_allclose(ar.solve(scenario).sigma.least_cost(times[:2]), optima, rtol=0.05)
