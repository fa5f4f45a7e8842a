"""Classic structured transport problems, which `gmot.solve` takes, and the Sinkhorn divergence.

See docs/transport.md.
"""

from gmot_transport._barycenter import Barycenter
from gmot_transport._bridge import SchrodingerBridge
from gmot_transport._divergence import divergence
from gmot_transport._euler import EulerFlow
from gmot_transport._tracking import EnsembleTracking

__all__ = ["Barycenter", "EnsembleTracking", "EulerFlow", "SchrodingerBridge", "divergence"]
