import warnings

import pytest


@pytest.fixture(autouse=True)
def every_note_is_expected():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield
