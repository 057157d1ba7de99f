"""The regime of a short hop, which is solved on the paper's budget axis."""
