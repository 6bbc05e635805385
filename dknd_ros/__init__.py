"""Learn a robot's dynamics from noisy data, and predict with them."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dknd_ros.learning.fit import fit
    from dknd_ros.model.model import Model, load

__all__ = ["Model", "fit", "load"]


def __getattr__(name: str) -> Any:
    # Loaded on first use, so that a node can cap numpy's threads before numpy starts them.
    if name not in __all__:
        raise AttributeError(f"module 'dknd_ros' has no attribute {name!r}")
    module = "learning.fit" if name == "fit" else "model.model"
    return getattr(import_module(f"dknd_ros.{module}"), name)
