"""The package as users get it."""

import ast
import graphlib
import importlib
import shutil
import subprocess
import sys
import sysconfig
import venv
from collections import defaultdict

import pytest

from tests.support.needs import ROOT, program


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_models_never_import_the_streamer():
    imports = {(p.name, name) for p in (ROOT / "models").rglob("*.py") for name in imported_by(p)}
    assert any(name.startswith("countcast.models.") for _, name in imports)
    assert [entry for entry in imports if "streamer" in entry[1]] == []


def test_imports_between_the_streamers_folders_run_one_way():
    """Its top-level modules count as folders, and so do imports inside functions."""
    needs = defaultdict(set)
    for path in (ROOT / "streamer").rglob("*.py"):
        part = path.relative_to(ROOT / "streamer").parts[0].removesuffix(".py")
        ours = (name for name in imported_by(path) if name.startswith("countcast.streamer."))
        needs[part] |= {name.split(".")[2] for name in ours} - {part}
    order = list(graphlib.TopologicalSorter(needs).static_order())  # A cycle raises, and is named.
    assert order.index("events") < order.index("engine") < order.index("state")


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("countcast", "Forecast Forecaster Panel forecast"),
        ("countcast.models", "Forecast Forecaster agents_needed forecast"),
        (
            "countcast.models.offline",
            "Band Fit Summary fit_ar1 fit_gamma fit_gaver fit_overdispersed fit_qpo "
            "fit_regression fit_shared fit_structural",
        ),
    ],
)
def test_the_public_names_are_the_promised_ones(module, names):
    package = importlib.import_module(module)
    assert sorted(package.__all__) == names.split()
    assert all(callable(getattr(package, name)) for name in package.__all__)


def test_help_loads_nothing_heavy():
    script = "import sys, countcast.streamer.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert {"numpy", "numba", "scipy", "pydantic", "aiohttp", "aiokafka"} & set(loaded) == set()


@pytest.fixture
def checkout(tmp_path):
    copy = tmp_path / "checkout"
    for folder in ("models", "package", "streamer"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel_of(checkout):
    call = [sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "--no-build-isolation"]
    subprocess.run([*call, "-w", checkout / "dist", checkout], check=True)
    return next((checkout / "dist").glob("*.whl"))


def git_url_of(checkout):
    git = [program("git"), "-C", checkout, "-c", "user.name=test", "-c", "user.email=test@invalid"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Test"]):
        subprocess.run([*git, *step], check=True)
    return f"git+{checkout.as_uri()}"


@pytest.mark.parametrize("source", [wheel_of, git_url_of])
def test_it_installs_outside_the_checkout_and_works_beside_a_users_models_py(
    tmp_path, checkout, source
):
    home, work = tmp_path / "venv", tmp_path / "work"
    venv.create(home)
    # Our dependencies are borrowed by path, which leaves out this checkout's editable install.
    site = next(home.glob("lib/*/site-packages"))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    install = ["install", "-q", "--no-deps", "--no-build-isolation", "--ignore-installed"]
    subprocess.run([home / "bin/python", "-m", "pip", *install, source(checkout)], check=True)
    shutil.rmtree(checkout)
    work.mkdir()
    (work / "models.py").write_text("MINE = True")
    (work / "settings.toml").write_text('interval = "5m"')

    def output(command, *arguments):
        return subprocess.check_output([home / "bin" / command, *arguments], cwd=work, text=True)

    script = (
        "import models, countcast.models as ours; from countcast.models import *; "
        "from countcast import Panel; "
        "print(models.MINE, ours.__file__)"
    )
    assert output("python", "-c", script).startswith(f"True {site}")
    assert output("countcast", "--version").startswith("countcast 0.")
    assert "settings.toml" in output("countcast", "check", "settings.toml")
    assert (site / "countcast/py.typed").exists()
    for folder in ("models", "streamer"):
        files = [p for p in (ROOT / folder).rglob("*.*") if "__pycache__" not in p.parts]
        assert [p for p in files if not (site / "countcast" / p.relative_to(ROOT)).exists()] == []
