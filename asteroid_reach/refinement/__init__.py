"""The spacecraft's direct flights and spirals, as problems for `optimiser`. It knows no grid."""
