"""The regime of a long front, which is solved on the price axis with one grid for each range of deadlines."""
