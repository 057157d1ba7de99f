"""What plugs into hj_reachability. Nothing here knows of asteroids."""
