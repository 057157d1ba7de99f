"""The kinds of grid on which a transfer can be solved, and the planner that chooses among them."""
