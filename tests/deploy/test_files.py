import os
import re
import shutil
import sys

import pytest
import yaml

from countcast.streamer.settings.load import load_settings
from tests.support.daemon import countcast
from tests.support.docs import page
from tests.support.monitoring import DEPLOY, run
from tests.support.needs import ROOT, program

COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
SETTINGS = sorted(str(path.relative_to(DEPLOY)) for path in DEPLOY.rglob("*.toml"))


@pytest.mark.parametrize("path", SETTINGS)
def test_the_example_settings_pass_check(path):
    done = countcast("check", str(DEPLOY / path))
    assert done.returncode == 0, done.stderr


def test_the_compose_stack_sets_only_settings_that_exist(monkeypatch):
    for name, value in COMPOSE["services"]["countcast"]["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings(None)
    advertised = COMPOSE["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]
    assert f"://{settings.kafka.bootstrap}," in advertised
    assert settings.notify.enabled
    assert settings.notify.dashboard_url


def test_the_compose_stack_publishes_on_loopback_and_mounts_files_that_exist():
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source in (volume.partition(":")[0] for volume in service.get("volumes", [])):
            assert (DEPLOY / source).exists() if "/" in source else source in COMPOSE["volumes"]


def test_the_rules_pass_their_tests_and_every_rule_has_one():
    tests = DEPLOY / "prometheus/rules.test.yml"
    run(program("promtool"), "test", "rules", tests)
    rules = "".join(path.read_text() for path in DEPLOY.glob("prometheus/*.rules.yml"))
    tested = set(re.findall(r"alertname: (\w+)", tests.read_text()))
    assert set(re.findall(r"alert: (\w+)", rules)) == tested


def test_prometheus_and_alertmanager_accept_their_configuration():
    run(program("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    run(program("amtool"), "check-config", DEPLOY / "alertmanager/alertmanager.yml")


def test_the_rules_and_the_dashboard_use_only_documented_metrics():
    files = [*DEPLOY.glob("prometheus/*.rules.yml"), DEPLOY / "grafana/dashboard.json"]
    used = re.findall(r"countcast_(?!process_)\w+", "".join(path.read_text() for path in files))
    documented = re.findall(r"`(countcast_\w+)`", page("monitoring.md", "Metrics"))
    assert {name.removesuffix("_bucket") for name in used} <= set(documented)


def test_the_build_context_holds_what_the_dockerfile_copies():
    allowed = re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (DEPLOY / "Dockerfile").read_text(), re.M)
    assert sorted(" ".join(copies).split()) == sorted(allowed)
    assert [path for path in allowed if not (ROOT / path).exists()] == []


@pytest.mark.skipif(sys.platform != "linux", reason="the image is Linux")
def test_kernels_compiled_through_the_entrypoint_load_from_a_copy(tmp_path):
    shutil.copy(DEPLOY / "docker/entrypoint.sh", tmp_path)
    (tmp_path / "double.py").write_text(
        "import numba\n"
        "double = numba.njit(cache=True)(lambda x: 2 * x)\n"
        "print(double(4), sum(double.stats.cache_hits.values()), numba.config.CPU_NAME)\n"
    )
    command = ["sh", tmp_path / "entrypoint.sh", sys.executable, tmp_path / "double.py"]
    clean = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    built = run(*command, env=clean | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}).split()
    started = run(*command, env=clean | {"TMPDIR": str(tmp_path / "tmp")}).split()
    assert built[:2] == ["8", "0"]
    assert started[:2] == ["8", "1"]
    assert started[2] in ("x86-64-v3", "generic")
