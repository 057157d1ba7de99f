"""States transfers as problems for `shooting`, with guesses that need no value function.

A flight's `Chart` is normally body-fixed. For orbital elements, and near a pole, it is inertial, with the transfer's
plane as its equator. `mission.flight` then converts the thrust to the frame of the results. A `Target` expresses the
miss as a smooth vector, so neither the optimiser nor a grid depends on the kind of target.
"""
