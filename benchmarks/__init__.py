"""Measurements behind docs/accuracy-and-speed.md. Run `python -m benchmarks`."""
