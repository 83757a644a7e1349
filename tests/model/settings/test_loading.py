from pathlib import Path

import pytest

from modewatch.model.errors import InputError
from modewatch.model.settings.loading import Override, load_settings

STORED = Path(__file__).with_name("stored")


@pytest.fixture
def load(tmp_path):
    def load(text, *flags, encoding="utf-8", **environment):
        path = tmp_path / "grid.toml"
        path.write_bytes(text.encode(encoding))
        return load_settings(path, *flags, environment=environment)

    return load


def test_version_1_still_loads_with_paths_relative_to_the_file():
    settings = load_settings(STORED / "version-1.toml", environment={})
    assert settings.zones["north"].modes[0].shape["N_B.freq"].angle_deg == 180
    assert settings.storage.folder == STORED / "data"
    assert settings.sources[1].password_file == STORED / "secrets/reader"


def test_a_flag_beats_the_environment_which_beats_the_file(load):
    text = '[http]\nlisten = "a:1"\n[broker]\nurl = "mqtt://file"\nusername = "kept"'
    flag = Override("--http", ("http", "listen"), "c:3")
    settings = load(text, flag, MODEWATCH_HTTP_LISTEN="b:2", MODEWATCH_BROKER_URL="mqtt://environment")
    assert (settings.http.listen, settings.broker.url) == ("c:3", "mqtt://environment")
    assert settings.broker.username == "kept"


def test_a_secret_from_the_environment_joins_a_source_from_a_flag_and_is_never_shown(load):
    flag = Override("--source", ("sources",), [{"url": "mqtt://user:hunter2@host/pmu"}])
    secrets = {"MODEWATCH_SOURCES_0_PASSWORD": "hunter2", "MODEWATCH_HTTP_TOKEN": "hunter2"}
    settings = load('[http]\ntoken_file = "replaced"', flag, **secrets)
    assert settings.sources[0].password.get_secret_value() == "hunter2"
    assert settings.http.token_file is None
    assert "hunter2" not in repr(settings)


def test_a_misspelt_variable_is_pointed_out(load, caplog):
    load("", MODEWATCH_BROKER_ULR="mqtt://host", MODEWATCH_PORT_8712_TCP="set by Kubernetes")
    assert caplog.messages == [
        "MODEWATCH_BROKER_ULR is not a setting and is ignored. Did you mean MODEWATCH_BROKER_URL?"
    ]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_loads(load, encoding):
    assert list(load('[zones."Sør"]\r\nwindow_s = 300\r\n', encoding=encoding).zones) == ["Sør"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[zones.a]\nwindow = 300", "zones.a.window: unknown key. Did you mean window_s?"),
        ("[zones.a]\nwindow_s = 3", "zones.a.window_s: the value should be greater than or equal to 120"),
        ("[zones.a]\nwindow_s = nan", "zones.a.window_s"),
        ("[[sources]]\ndelay_s = 0", "sources[0].url: this key is required"),
        ("[sources]\nurl = 'x'", "sources: this should be a list"),
        ("broker = 'mqtt://host'", "broker: this should be a table"),
        ("[http]\nlisten = '8712'", "is not HOST:PORT"),
        ("[http]\nlisten = 8712:", "line 2"),
        ("version = 2\nnew_key = 1", "is from a later release (version 2). Upgrade modewatch"),
    ],
)
def test_a_mistake_is_named_with_its_place(load, text, words):
    with pytest.raises(InputError, match=r"grid\.toml") as refusal:
        load(text)
    assert words in str(refusal.value)


def test_a_bad_variable_is_blamed_and_not_the_file(load):
    with pytest.raises(InputError, match=r"^MODEWATCH_ALIGN_WAIT_S: align_wait_s"):
        load("", MODEWATCH_ALIGN_WAIT_S="soon")


def test_one_level_of_size_can_be_set_alone(load):
    levels = load("[zones.a]\nsize_mw.warning = 30").zones["a"].size_mw
    assert (levels.least, levels.warning, levels.critical) == (2, 30, 250)
