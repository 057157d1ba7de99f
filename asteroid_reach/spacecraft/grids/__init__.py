"""What the grids of every regime share: axes, frames, ranges and the plan."""
