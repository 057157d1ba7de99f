"""The method of Vertovec, Ober-Blöbaum and Margellos: the budget, the final time, the solve, Σ and reconstruction.

`hj.step` takes the dynamics and the postprocessor as static arguments, so it compiles again for each new object. The
sweep in `solvers` calls the same `time_integrator` with both as traced pytrees, and builds the grid inside the compiled
function. A second solve with the same shape of grid and degree of gravity therefore compiles nothing.
"""
