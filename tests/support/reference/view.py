"""Records as the reference reads them: by attribute, in float64, and with their codes undone."""

import numpy as np


def decoded(values):
    """A code is a thousand times a log, from 32,768. Code 0 is absent, and 1 is zero."""
    values = np.asarray(values)
    if values.dtype.names:
        return View(values)
    if values.dtype == np.uint16:
        sizes = np.exp((values - 32768.0) / 1000)
        return np.where(values > 1, sizes, np.where(values, 0.0, np.nan))[()]
    return values.astype({"f": float, "b": bool}.get(values.dtype.kind, int))[()]


class View:
    """Of a structured array, or of a dict of arrays."""

    def __init__(self, fields):
        self._fields = fields

    def __getattr__(self, name):
        value = self.__dict__[name] = decoded(self._fields[name])
        return value

    def __getitem__(self, place):
        return View(self._fields[place])

    def __len__(self):
        return len(self._fields)
