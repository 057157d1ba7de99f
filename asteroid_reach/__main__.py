"""`python -m asteroid_reach` is the `asteroid-reach` command."""

import sys

from asteroid_reach.cli import main

sys.exit(main())
