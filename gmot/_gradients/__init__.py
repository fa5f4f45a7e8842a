"""`loss`: the objective as a scalar of PyTorch or JAX, with gradients by the envelope theorem.

At the optimum the plan and the potentials may be held fixed. So the gradient in a cost is the
plan's marginal (`in_costs`), and that in a bound is its potential (`in_terms`), which `empty_bins`
finds where the solve had none. `backward` carries these to the caller's arrays, and `with_torch`
and `with_jax` hand them over.
"""

from gmot._gradients.objective import loss, weighted_loss

__all__ = ["loss", "weighted_loss"]
