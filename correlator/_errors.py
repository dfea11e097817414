"""The one error that the package raises for a wrong call or unusable input."""

from importlib import import_module
from types import ModuleType


class CorrelatorError(ValueError):
    """A wrong call or unusable input. The message names the place, the cause and, if any, the remedy."""


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say in one line which extra supplies it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise CorrelatorError(
            f"{purpose} needs {module.partition('.')[0]}: install the extra '{extra}', "
            f'for instance with pip install ".[{extra}]" in the project\'s folder'
        ) from error
