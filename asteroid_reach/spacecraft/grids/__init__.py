"""A spacecraft's grids: one kind of `Band` for each regime, and the axes, the ranges and the plan that they share.

A `Plan` is a list of bands, each with a coarse copy for the error bar. A `Band` holds only numbers, so that a store can
save it.

Grids are in SI units, with float32 values. That is enough because the budget separates the small propellant mass from
the large total, and because `Weno5` does not depend on units. The target and the constraints are scaled in one place,
`Band.problem`, in double precision.
"""
