"""The regime of many turns: its grid on mean elements, its guesses and its guidance."""
