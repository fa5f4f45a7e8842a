"""Anderson's acceleration of an iteration x -> T(x)."""

import numpy as np

from gmot._basics import Floats
from gmot._solver.precision import UNIT
from gmot._solver.steering import MEMORY


class Anderson:
    """Mixes the latest images T(x) with the weights that make the mix of their residuals least."""

    def __init__(self, size: int) -> None:
        self._images, self._residuals = np.empty((2, MEMORY, size))  # differences, reused in turn
        self._gram, self._overlaps = np.zeros((MEMORY, MEMORY)), np.zeros(MEMORY)
        self._latest: tuple[Floats, Floats] | None = None
        self._count = 0

    def forget(self) -> None:
        self._latest, self._count = None, 0

    def extrapolate(self, image: Floats, residual: Floats) -> Floats:
        """The next x. It is `image` itself while there is nothing to mix."""
        earlier, self._latest = self._latest, (image, residual)
        if earlier is None:
            return image
        row, used = self._count % MEMORY, min(self._count + 1, MEMORY)
        self._count += 1
        np.subtract(image, earlier[0], out=self._images[row])
        np.subtract(residual, earlier[1], out=self._residuals[row])
        residuals, gram = self._residuals[:used], self._gram[:used, :used]
        overlaps = residuals @ residual
        gram[row] = gram[:, row] = overlaps - self._overlaps[:used]  # saves a pass over them all
        gram[row, row], self._overlaps[:used] = residuals[row] @ residuals[row], overlaps
        # The normal equations square the rounding error, so the ridge is its root.
        ridge = np.diag(UNIT**0.5 * gram.diagonal() + np.finfo(float).tiny)
        try:
            weights = np.linalg.solve(gram + ridge, overlaps)
        except np.linalg.LinAlgError:  # the residuals are at the ends of the floats' range
            self.forget()
            return image
        return image - weights @ self._images[:used]
