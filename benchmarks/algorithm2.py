"""Algorithm 2 of Haasler, Ringh, Chen and Karlsson, in NumPy and SciPy. Transit times must be 1.

States are edges, and arrays are (edges, commodities), which is the order that SciPy's sparse
products are quickest in.
"""

import numpy as np
import scipy.sparse as sp


class Algorithm2:
    def __init__(self, p, epsilon):
        edges, nodes = len(p.tail), p.supply.shape[1]
        self.p, self.kernel = p, np.exp(-p.cost.T / epsilon, order="C")
        self.leaves, self.enters = (
            sp.csr_array((np.ones(edges), (end, np.arange(edges))), (nodes, edges))
            for end in (p.tail, p.head)
        )
        self.next = (self.enters.T @ self.leaves).tocsr()
        self.previous = self.next.T.tocsr()
        self.scaling = np.ones((p.horizon, edges, 1))
        self.ahead, self.behind = np.empty((2, p.horizon, *self.kernel.shape))
        self.sink = (p.demand.T > 0) * 1.0
        self.backward()

    def backward(self):
        self.ahead[-1] = self.sink[self.p.head]
        for t in range(self.p.horizon - 1, 0, -1):
            self.ahead[t - 1] = self.next @ (self.ahead[t] * self.kernel * self.scaling[t])

    def sweep(self):
        """Update every scaling once. Return the mass that the updates moved, over the total."""
        p, moved = self.p, 0.0
        reach = self.leaves @ (self.ahead[0] * self.kernel * self.scaling[0])
        arriving = np.where(p.supply.T > 0, p.supply.T / reach, 0)[p.tail]
        for t in range(p.horizon):
            weighed = arriving * self.kernel
            load = np.einsum("ek,ek->e", weighed, self.ahead[t])
            scaling = np.minimum(p.capacity / load, 1)
            moved += load @ abs(scaling - self.scaling[t, :, 0])
            self.scaling[t, :, 0] = scaling
            np.multiply(weighed, self.scaling[t], out=self.behind[t])
            arriving = self.previous @ self.behind[t]
        arrived = self.enters @ self.behind[-1]
        moved += abs(arrived * self.sink - p.demand.T).sum()
        self.sink = np.where(p.demand.T > 0, p.demand.T / arrived, 0)
        self.backward()
        return moved / p.supply.sum()

    def flow(self, k):
        return self.behind[:, :, k] * self.ahead[:, :, k]
