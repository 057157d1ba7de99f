"""States transfers as problems for `shooting`, and searches for their optima without a value function."""
