"""Result folders, and the ephemerides that are exported from them."""
