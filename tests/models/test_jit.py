"""The decorators and the cache, on a copy of their modules with small kernels beside them."""

import os
import shutil
import subprocess
import sys

import pytest

from countcast.models import jit
from tests.support.needs import ROOT

INNER = """
from countcast.models.parts import hot, inline, part, reference

@inline
def first(pair): return pair.left[0]

@hot
def both(pair): return first(pair) + pair.right.count

@part
def inner(pair): return both(reference(pair)) * {}
"""
OUTER = """
from typing import NamedTuple

import numpy as np

from countcast.models.inner import inner
from countcast.models.jit import kernel

Pair = NamedTuple("Pair", [("left", np.ndarray), ("right", np.void)])

@kernel
def outer(left, right): return inner(Pair(left, right[0]))
"""
# A name is hidden only while our modules load, since this numba still needs it.
CALL = """
import numba, numpy as np, pytest
with pytest.MonkeyPatch.context() as patch:
    for name in {}:
        patch.delattr(name)
    from countcast.models import jit, outer
print(outer.outer(np.array([3]), np.array([(4,)], [("count", int)])))
print(len(outer.outer.stats.cache_misses), int(jit.internals is not None))
"""
IMPORTED = "numba.core.funcdesc.default_mangler"
OVERRIDDEN = "numba.core.codegen.CPUCodeLibrary._optimize_final_module"


@pytest.fixture
def models(tmp_path):
    folder = tmp_path / "countcast" / "models"
    folder.mkdir(parents=True)
    for name in ("jit.py", "parts.py", "internals.py"):
        shutil.copy(ROOT / "models" / name, folder)
    for package in (folder, folder.parent):
        (package / "__init__.py").touch()
    (folder / "inner.py").write_text(INNER.format(1))
    (folder / "outer.py").write_text(OUTER)
    return folder


def call(models, *absent, **variables):
    """What the kernel gave, and whether it was compiled, with private interfaces, and announced."""
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-B", "-c", CALL.format(absent)],
        cwd=models.parents[1],
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stderr
    return (*map(int, done.stdout.split()), "Compiling" in done.stderr)


def test_a_kernel_is_cached_until_a_part_that_it_calls_changes(models):
    assert [call(models), call(models)] == [(7, True, True, True), (7, False, True, False)]
    (models / "inner.py").write_text(INNER.format(2))
    assert call(models) == (14, True, True, True)


def test_the_same_holds_where_a_private_interface_is_absent(models):
    assert call(models, IMPORTED)[:3] == (7, True, False)
    assert call(models, OVERRIDDEN)[:3] == (7, False, False)
    (models / "inner.py").write_text(INNER.format(2))
    assert call(models, IMPORTED)[:3] == (14, True, False)


def test_an_unwritable_cache_is_no_error(models):
    blocked = models / "__pycache__"
    blocked.touch()  # A file where the folder should be stops even root.
    assert call(models, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))[0] == 7


def test_this_numba_has_the_private_interfaces_and_one_module_uses_them():
    assert jit.internals is not None
    sources = [*ROOT.glob("models/**/*.py"), *ROOT.glob("streamer/**/*.py")]
    assert [path.name for path in sources if "numba.core" in path.read_text()] == ["internals.py"]
