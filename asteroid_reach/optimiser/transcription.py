"""What the descent needs of a way to write a transfer as a finite problem."""

from typing import Any, Protocol, TypeVar

import numpy as np

from asteroid_reach.optimiser.subproblem import Subproblem


class Trial(Protocol):
    """A schedule of controls, flown in a model."""

    @property
    def schedule(self) -> Any:
        """The controls and their times."""

    @property
    def duration(self) -> float:
        """t_f."""

    @property
    def violation(self) -> float:
        """How far it breaks the constraints; infinity if it cannot be flown."""

    @property
    def feasible(self) -> bool:
        """Whether that is little enough."""

    def objective(self, deadline: float | None) -> float:
        """Returns the time at full effort that costs as much, or with no deadline the time of flight."""


T = TypeVar("T", bound=Trial)


class Transcription(Protocol[T]):
    """A `deadline` asks for the cheapest flight that arrives by then, whatever the budget. `None` asks for the fastest
    flight within the budget. `step` is the longest Runge-Kutta step, in the transcription's own unit.
    """

    def step_for(self, schedule: Any, iterate: T | None = None) -> float:
        """Returns the step for `schedule`, knowing its `iterate` if it has been flown."""

    def judge(self, schedule: Any, deadline: float | None, step: float) -> T:
        """Flies `schedule` in the model."""

    def residuals(self, iterate: T, deadline: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Returns a `Subproblem`'s `miss` and `excess`."""

    def subproblem(
        self, iterate: T, deadline: float | None, step: float, scale: float, damping: float
    ) -> Subproblem | None:
        """Returns the convex problem of one step, with the objective divided by `scale`; None if it is not finite."""

    def changed(self, schedule: Any, change: np.ndarray, deadline: float | None) -> Any:
        """Applies a subproblem's solution."""
