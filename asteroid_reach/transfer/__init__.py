"""Solves a scenario from start to finish: the survey, the solve, refinement, verification and the resulting front."""
