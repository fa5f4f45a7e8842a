"""50 commodities cross a 10 x 10 grid in 80 steps.

This is the experiment in section 5.1 of Haasler, Ringh, Chen and Karlsson. See docs/paper.md.
"""

from _paper import grid
from _performance import study

study(grid, epsilons=[0.16, 0.04, 0.01], path="paper_grid.png")
