"""The method of Vertovec, Ober-Blöbaum and Margellos: the budget, the final time, the solve, Σ and reconstruction."""
