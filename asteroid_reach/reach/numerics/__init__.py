"""Derivatives, fluxes, boundaries and the fused integrator for hj_reachability, which is called "the toolbox" here.

`broadcast` traces a function of one node, and replays it on arrays that span only the axes on which each term depends.
XLA then turns a Runge-Kutta stage into one pass per axis for the ghost nodes, and a single loop. That depends on three
details, each of which has a comment: the stages form a loop, each quotient is used only once, and the padding is behind
an optimisation barrier. After upgrading JAX, run `make benchmark PARTS=kernel`.

Every node is updated at each step, so the values match the toolbox's on the whole grid. A window around the reachable
set would save no time: it would cover over three quarters of a fitted grid, and each shape of window would need
compiling.

`broadcast` knows JAX's primitives and their parameters by name, and falls back to `jax.vmap` for any that it does not
recognise.
"""
