"""The bundled adapters. Each takes the settings of its `[model]` table as keywords."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bbuq_adapters.dakota import Dakota
    from bbuq_adapters.elliptic import Elliptic
    from bbuq_adapters.executable import Executable
    from bbuq_adapters.function import Function
    from bbuq_adapters.umbridge import UMBridge

__all__ = ["Dakota", "Elliptic", "Executable", "Function", "UMBridge"]


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f"bbuq_adapters.{name.lower()}"), name)
    raise AttributeError(f"module 'bbuq_adapters' has no attribute {name!r}")
