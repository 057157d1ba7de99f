"""Readers of gravity fields and shape models, and the bodies that ship with the package."""
