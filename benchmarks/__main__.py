"""python -m benchmarks [PART ...] prints the named parts, or all of them, as Markdown tables."""

import importlib
import os
import subprocess
import sys

PARTS = (
    "transfers",
    "convergence",
    "sweep",
    "spirals",
    "standard_problems",
    "orbit_sweep",
    "own_dynamics",
    "exact_sweep",
    "nonlinear",
    "forward",
    "forward_transfers",
    "at_rest",
    "two_axes",
    "refinement",
    "kernel",
    "previous_release",
    "slow_transfers",
    "schemes",
    "many_starts",
    "store_memory",
    "robustness",
    "published",
)

os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
parts = sys.argv[1:] or PARTS
if set(parts) - set(PARTS):
    sys.exit(f"usage: python -m benchmarks [{' | '.join(PARTS)}] ...")
if len(parts) == 1:
    module = importlib.import_module(f"benchmarks.{parts[0]}")
    print(f"\n## {parts[0]}\n\n{module.__doc__}\n", flush=True)
    module.main()
else:  # A process each, so that no part inherits another's compiled code.
    sys.exit(max(subprocess.run([sys.executable, "-m", "benchmarks", part]).returncode for part in parts))
