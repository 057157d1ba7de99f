"""The value function, its Pareto front and its policy, for any dynamics. Nothing here is specific to asteroids."""
