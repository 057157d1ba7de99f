"""The regime of many turns: its optimal-control problem, its guesses and its guidance."""
