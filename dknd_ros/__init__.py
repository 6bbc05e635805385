"""Learn a robot's dynamics from noisy data, and predict with them."""

from dknd_ros.learning.fit import fit
from dknd_ros.model.model import Model, load

__all__ = ["Model", "fit", "load"]
