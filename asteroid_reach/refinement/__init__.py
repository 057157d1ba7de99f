"""States the spacecraft's transfers as problems for `optimiser`, and searches for their optima. It uses no grid."""
