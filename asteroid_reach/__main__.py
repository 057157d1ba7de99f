"""Runs the `asteroid-reach` command as `python -m asteroid_reach`."""

import sys

from asteroid_reach.cli import main

sys.exit(main())
