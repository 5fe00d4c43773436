import logging
import os

import pytest

from countcast.streamer.common.errors import UserError
from countcast.streamer.settings.load import load_settings
from countcast.streamer.settings.review import doubts
from tests.support.daemon import countcast

CLEAN = '# Zürich\nkind = "totals"\nstate_dir = "Zürich"\n[refit]\nenabled = false\n'


@pytest.fixture(autouse=True)
def no_variables(monkeypatch):
    for name in [name for name in os.environ if name.startswith("COUNTCAST_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def load(tmp_path, monkeypatch):
    def load(content, variables=None, **flags):
        for name, value in (variables or {}).items():
            monkeypatch.setenv(f"COUNTCAST_{name}", value)
        path = tmp_path / "c.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_settings(path, **flags)

    return load


def refusal(load, *arguments, **flags):
    with pytest.raises(UserError) as caught:
        load(*arguments, **flags)
    return str(caught.value)


def test_flags_outrank_variables_which_outrank_the_file(load):
    settings = load(
        'interval = "1h"\nkind = "counter"\n[refit]\nenabled = true\nworkers = 3\n',
        {"INTERVAL": "2h", "KIND": "totals", "REFIT__ENABLED": "false"},
        interval="3h",
        kind=None,
        kafka={"bootstrap": None},
    )
    assert (settings.interval, settings.kind) == ("3h", "totals")
    assert (settings.refit.enabled, settings.refit.workers) == (False, 3)
    assert settings.model_fields_set == {"interval", "kind", "refit"}


def test_variables_hold_lists_deep_keys_and_text_that_looks_like_json(load):
    variables = {"FILTERS": "gamma", "COVARIATES": '["a", "b"]', "TOKEN": "123", "KIND": ""}
    variables |= {"KAFKA__SASL__USERNAME": "null", "KAFKA__SASL__PASSWORD": "[1]"}
    settings = load("", variables)
    assert (settings.filters, settings.covariates) == (("gamma",), ("a", "b"))
    assert settings.token.get_secret_value() == "123"
    assert settings.kafka.sasl.password.get_secret_value() == "[1]"


def test_unrelated_variables_are_no_error_and_a_near_miss_is_a_warning(load, caplog):
    variables = {"TEST_KAFKA": "h:1", "PORT": "tcp://h:1", "KAFKA_PORT": "1", "REFIT_ENABLED": "0"}
    with caplog.at_level(logging.WARNING):
        assert load("", variables).model_fields_set == set()
    assert caplog.messages == [
        "COUNTCAST_REFIT_ENABLED is not a setting; did you mean COUNTCAST_REFIT__ENABLED?"
    ]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace('"totals"', "“totals”").replace(" = ", "\xa0= "),
        CLEAN.replace("kind", "Kind").replace("totals", "TOTALS").replace("[refit]", "[Refit]"),
        CLEAN.replace("state_dir", "state-dir").replace("false", "False"),
    ],
)
def test_a_settings_file_as_people_save_it_reads_as_the_clean_one(load, content):
    assert load(content) == load(CLEAN)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('\nintervall = "5m"', "c.toml:2: intervall is not a setting; did you mean interval?"),
        ("[refits]\nenabled = true", "c.toml:1: refits is not a setting; did you mean refit?"),
        ("lateness = 5", "did you mean stream.lateness?"),
        ('[stream]\nkind = "totals"', "did you mean kind at the top"),
        (
            '[[rules]]\nmatch = "a"\n[[rules]]\nmatch = "b"\nkind = "x"',
            "c.toml:5: rules.kind should",
        ),
        ('[[rules]]\nkind = "totals"', "c.toml:1: rules.match is required"),
        ('[rules]\nmatch = "a"', "write [[rules]]"),
        ('kafka = "h:1"', "such as kafka.bootstrap"),
        ("interval = 5m", "c.toml:1: this is not valid TOML"),
        ('kind = "totals"\nKind = "counter"', "kind is set twice"),
        ("#" * (2 << 20), "limited to 1 MiB"),
    ],
    ids=lambda value: value[:20],
)
def test_an_error_names_the_line_the_key_and_the_cure(load, content, message):
    assert message in refusal(load, content)


def test_an_error_names_the_flag_or_the_variable_that_caused_it(load):
    assert refusal(load, 'interval = "5m"', interval="soon").startswith("--interval: ")
    assert refusal(load, "", {"REFIT__ENABLE": "0"}).startswith("COUNTCAST_REFIT__ENABLE: ")


@pytest.mark.parametrize(
    "content",
    [
        "token = hunter2",
        'token = ["hunter2"]',
        'tokn = "hunter2"',
        '[kafka.sasl]\npassword = "hunter2"',
        '[notify]\nwebhook = "htp://me:hunter2@host/hunter2"',
        'listen = "http://me:hunter2@host"',
    ],
)
def test_an_error_never_echoes_a_secret(load, content):
    assert "hunter2" not in refusal(load, content)


def test_a_rule_that_can_never_apply_is_doubted(load):
    rules = "".join(
        f'[[rules]]\nmatch = "{glob}"\n' for glob in ["eu:*", "us:?", "eu:web*", "us:*"]
    )
    (doubt,) = doubts(load(rules))
    assert "'eu:web*' never applies" in doubt


def test_a_glob_with_a_pasted_no_break_space_is_doubted(load):
    (doubt,) = doubts(load('[[rules]]\nmatch = "night\xa0shift"'))
    assert "unseen characters" in doubt


def test_check_shows_what_is_set_and_hides_secrets(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text('token = "hunter2"\n[[rules]]\nmatch = "a*"\ninterval = "60 minutes"\n')
    done = countcast("check", path)
    assert (done.returncode, done.stderr) == (0, "")
    assert 'rules[1].interval = "1h"' in done.stdout
    assert "hunter2" not in done.stdout


def test_check_fails_plainly_on_a_file_that_is_not_there(tmp_path):
    done = countcast("check", tmp_path / "absent.toml")
    assert done.returncode == 2
    assert "absent.toml: cannot read the settings" in done.stderr
