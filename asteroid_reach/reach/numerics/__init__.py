"""Derivatives, fluxes, boundaries and the fused integrator for hj_reachability, which is called "the toolbox" here."""
