"""From a scenario to verified flights: survey, grid, solve, refine, verify."""
