"""The price axis, which is the Lagrangian dual of the paper's budget axis."""
