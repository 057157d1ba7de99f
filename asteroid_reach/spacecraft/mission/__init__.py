"""The statement of a transfer problem (its scenario and target), and the verification of flights that solve it."""
