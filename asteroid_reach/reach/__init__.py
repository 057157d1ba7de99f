"""The trade-off between a cost and time for any dynamics, and the answers read from it."""
