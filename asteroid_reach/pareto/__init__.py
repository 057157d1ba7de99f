"""The value function, ϑ, Σ and reconstruction, for any dynamics. Nothing here knows of asteroids."""
