"""Forecasts and alerts for counts.

`Panel` takes data frames of many series. `forecast` and `Forecaster` take one series as an array.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from countcast.streamer.panel.forecaster import Forecast, Forecaster, forecast
    from countcast.streamer.panel.panel import Panel

__all__ = ["Forecast", "Forecaster", "Panel", "forecast"]


def __getattr__(name: str) -> Any:
    # Imported on first use: numba takes longer to load than `countcast --help` may.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = "panel" if name == "Panel" else "forecaster"
    return getattr(importlib.import_module(f"{__name__}.streamer.panel.{module}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
