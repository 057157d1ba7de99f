"""The direct optimiser, and verified trajectories of any dynamics. It uses successive convexification, and no grid.

The method is single shooting. The controls are constant on each interval of a mesh, and the final time is free up to
the deadline. The optimiser aims slightly inside the target and the constraints, so verification needs no slack.

A `ControlProblem` supplies the dynamics, the miss, the path constraints, the control set and the scales. Its state ends
in the cost and the time, so its independent variable may be anything that increases along a flight.

- `TaskProblem` is for a user's dynamics. It has equal intervals, and finite differences in single precision.
- `DirectProblem` is for a spacecraft in spherical coordinates, and `LandingProblem` in Cartesian ones. Half of their
  intervals lie on the burns.
- `OrbitalProblem` is in equinoctial elements, against the true longitude.

A spacecraft's problems have exact derivatives, inside `jax.enable_x64()`. The global flag is never changed. A user's
dynamics are never traced in that context, because JAX remembers the precision in which it first saw a NumPy constant.

`spans` integrates and linearises, `transcription` builds the convex step, and `subproblem` solves it. `optimiser`
repeats that, improves the mesh and verifies the result. `search` tries each deadline from several guesses.
"""
