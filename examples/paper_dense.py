"""100 commodities cross a dense random network of 40 nodes in 100 steps.

This is the experiment in section 5.2 of Haasler, Ringh, Chen and Karlsson. See docs/paper.md.
"""

from _paper import dense
from _performance import study

study(dense, epsilons=[0.01, 0.005, 0.0025], path="paper_dense.png")
