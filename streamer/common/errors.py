"""Errors that the user can cure."""


class UserError(Exception):
    """Its message names the place, the cause and the cure, and is shown with no traceback."""


class StateError(UserError):
    """Stored state cannot be read or written. It is left as it was."""
