"""Searches for a spacecraft's flights in whichever regime suits them, and says why if there is none."""
