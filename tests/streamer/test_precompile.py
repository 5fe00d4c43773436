"""The second process that shares a first compilation."""

import gc
import subprocess

import numba
import pytest
from numba.core.dispatcher import Dispatcher

from countcast.models import jit
from countcast.models.online.normal.stage import Normal
from countcast.streamer.common import precompile
from countcast.streamer.warm import warm_all


@pytest.fixture
def children(monkeypatch):
    """The processes started after the cache was filled, on a machine of two cores."""
    warm_all()
    started = []

    class Recorded(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(subprocess, "Popen", Recorded)
    monkeypatch.setattr(precompile, "cores", lambda: 2)
    return started


def test_a_warm_cache_starts_no_process(children):
    precompile.precompile()
    assert children == []


@pytest.mark.parametrize(("cores", "statuses"), [(1, []), (2, [0])])
def test_a_compilation_is_shared_with_one_process_if_it_has_a_core(
    children, monkeypatch, tmp_path, cores, statuses
):
    def compile_twice(*_):
        return jit.kernel(lambda: 1)() + jit.kernel(lambda: 2)()

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Normal, "run", compile_twice)
    monkeypatch.setattr(precompile, "cores", lambda: cores)
    precompile.precompile()
    assert [child.returncode for child in children] == statuses


@pytest.mark.usefixtures("children")
def test_it_compiles_for_no_types_but_those_that_the_commands_use():
    kernels = [each for each in gc.get_objects() if issubclass(type(each), Dispatcher)]
    used = [kernel.signatures for kernel in kernels]
    precompile._compile_our_half()
    precompile._compile_the_rest()
    assert any(used)
    assert [kernel.signatures for kernel in kernels] == used
