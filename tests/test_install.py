"""Which installer `make install` calls. Both are stand-ins here; CI itself runs the real ones."""

import subprocess
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[1] / "tools" / "install"
PIP = """#!/bin/sh
[ "$1" = config ] && exec echo "{settings}"
echo pip "$@"
exit {status}
"""


def install(folder, settings="", uv_status=0, pip_status=0):
    """The installers that were asked for the checkout, and the exit status."""
    for path, text in [
        (folder / ".venv/bin/pip", PIP.format(settings=settings, status=pip_status)),
        (folder / ".venv/uv/bin/uv", f'#!/bin/sh\necho uv "$@"\nexit {uv_status}\n'),
    ]:
        path.parent.mkdir(parents=True)
        path.write_text(text)
        path.chmod(0o755)
    done = subprocess.run([SCRIPT, ".[dev]"], cwd=folder, capture_output=True, text=True)
    calls = done.stdout.splitlines()
    assert all("--constraint constraints.txt" in call and call.endswith(".[dev]") for call in calls)
    return [call.split()[0] for call in calls], done.returncode


@pytest.mark.parametrize(
    ("settings", "installer"),
    [
        ("", "uv"),
        ("global.cert='/etc/proxy/index.pem'", "uv"),
        ("global.index-url='http://127.0.0.1/simple'", "pip"),
        (":env:.no-index='1'", "pip"),
        ("global.proxy='127.0.0.1:3128'", "pip"),
    ],
)
def test_uv_never_goes_round_the_index_or_proxy_that_pip_is_given(tmp_path, settings, installer):
    assert install(tmp_path, settings) == ([installer], 0)


@pytest.mark.parametrize("status", [0, 1])
def test_pip_decides_the_outcome_when_uv_fails(tmp_path, status):
    assert install(tmp_path, uv_status=2, pip_status=status) == (["uv", "pip"], status)
