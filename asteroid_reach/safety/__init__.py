"""Safety analysis: the viability kernel, and Monte Carlo tests of the policy under disturbances."""
