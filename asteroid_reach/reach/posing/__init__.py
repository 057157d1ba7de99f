"""Turns a user's target, obstacle and costs into a problem on a grid, and refines that grid."""
