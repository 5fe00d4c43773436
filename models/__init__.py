"""Statistics of counts: arrays in, arrays out.

`countcast.models.offline` has the fits to a whole series. `forecast`, `Forecaster` and `Forecast`
are other names for those of `countcast` itself, and nothing here uses them. Everything else in this
package but `agents_needed` is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from countcast import Forecast, Forecaster, forecast
    from countcast.models.staffing import agents_needed

__all__ = ["Forecast", "Forecaster", "agents_needed", "forecast"]


def __getattr__(name: str) -> Any:
    # Imported on first use: numba takes longer to load than `countcast --help` may.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = f"{__name__}.staffing" if name == "agents_needed" else "countcast"
    return getattr(importlib.import_module(module), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
