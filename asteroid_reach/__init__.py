"""Finds the trade-off between a cost and the time to reach a target, from one Hamilton-Jacobi solve.

The public API consists of the names in `__init__.pyi` and those in `asteroid_reach.plots`. The modules that define them
are internal and may change.

A module, and with it JAX, is imported only when one of its names is first used. The command line prints its help and
reports a mistyped key without them, so `names`, `cli.parser` and `scenario_tables` must import nothing slow.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
