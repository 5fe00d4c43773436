import inspect
import re
import tomllib

import pytest
from pydantic import TypeAdapter

from countcast.streamer.cli.file_options import with_file_options
from countcast.streamer.common.records import Alert, Forecast
from countcast.streamer.events.decoder import Decoder
from countcast.streamer.events.event import Reason
from countcast.streamer.settings.keys import all_keys, section_at
from countcast.streamer.settings.load import load_settings
from countcast.streamer.settings.schema import Settings
from tests.support.docs import page


def table(text):
    """The second cell of each row, by the code in its first."""
    return dict(re.findall(r"^\| `([^`]+)` \|([^|]*)", text, re.M))


def example(text, language):
    return re.search(f"```{language}\n(.*?)```", text, re.S)[1]


def test_the_settings_page_lists_exactly_the_settings():
    assert set(table(page("settings.md"))) == set(all_keys())


def test_each_documented_default_is_the_real_one():
    compared = 0
    for key, cell in table(page("settings.md")).items():
        if written := re.fullmatch(r" `([^`]+)` ", cell):
            *section, name = key.split(".")
            field = section_at(tuple(section)).model_fields[name]
            value = TypeAdapter(field.rebuild_annotation()).validate_python(written[1])
            assert value == field.default, key
            compared += 1
    assert compared > 40


def test_the_events_page_lists_exactly_the_reasons():
    assert set(table(page("events.md", "Rejections"))) == set(Reason)


@pytest.mark.parametrize(("heading", "record"), [("Forecasts", Forecast), ("Alerts", Alert)])
def test_the_events_page_has_every_field_of_a_record(heading, record):
    documented = re.findall(r"`(\w+)`", page("events.md", heading))
    assert set(record.__struct_fields__) <= set(documented)


def test_the_files_page_lists_exactly_the_flags():
    flags = inspect.signature(with_file_options(lambda file_options: None)).parameters
    documented = {flag.split()[0] for flag in table(page("files.md", "Flags"))}
    assert documented == {"--" + flag.replace("_", "-") for flag in flags}


def test_the_examples_of_settings_do_what_their_pages_say():
    settings = Settings(**tomllib.loads(example(page("settings.md"), "toml")))
    assert settings.for_series("support-eu").staffing.handling_time == 180
    text = page("events.md", "Field mapping")
    mapping = Settings(**tomllib.loads(example(text, "toml"))).mapping
    (event,) = Decoder(mapping).decode([example(text, "json").encode()], [1.0]).events
    assert (event.series, event.count, *event.labels) == ("eu:web", 2, "shop_region", "channel")


@pytest.mark.parametrize("heading", ["Logging in", "Avro, Protobuf and JSON Schema"])
def test_the_examples_for_kafka_load_with_the_variables_that_they_name(
    heading, monkeypatch, tmp_path
):
    examples = re.findall(r"```toml\n(.*?)```", page("kafka.md", heading), re.S)
    assert examples
    for text in examples:
        with monkeypatch.context() as patch:
            for variable in re.findall(r"COUNTCAST_\w+", text):
                patch.setenv(variable, "secret")
            (tmp_path / "example.toml").write_text(text)
            assert load_settings(tmp_path / "example.toml").kafka != Settings().kafka
