"""Gravity, bodies, spacecraft and their equations of motion, in SI units."""
