import pytest

from windcast.config import load_config
from windcast.core.errors import InputError

CONFIG = '[farm]\nname = "Süd"\nstep = "10min"\n\n[[sites]]\nname = "K2"\ncapacity = 2050\n'


def load(tmp_path, content):
    path = tmp_path / "farm.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_as_windows_saves_it(tmp_path, encoding, newline):
    assert load(tmp_path, CONFIG.replace("\n", newline).encode(encoding)) == load(tmp_path, CONFIG)


def test_a_code_page_is_harmless_only_in_comments(tmp_path):
    assert load(tmp_path, ("# Größe\n" + CONFIG.replace("ü", "ue")).encode("cp1252")).farm.name == "Sued"
    with pytest.raises(InputError, match="line 3: a letter is not in UTF-8"):
        load(tmp_path, ("# Größe\n" + CONFIG).encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,site,power\n", "the config comes first"),
        (f"```toml\n{CONFIG}```", "line 1.*take out the lines of ```"),
        (CONFIG.replace('"K2"', "“K2”"), "line 6.*curly quotes"),
        (CONFIG.replace('"10min"', "10min"), "line 3.*put text in quotes"),
        (CONFIG.replace("2050", "2,05"), "decimal point"),
        (CONFIG + "capacity = 1\n", "set twice"),
        (CONFIG + '[state]\ndir = "C:\\Users\\me"\n', "single quotes"),
        (CONFIG + '[state]\ndir = "C:\\temp"\n', "state.dir: .*single quotes"),
        (CONFIG + "x = " + "[" * 5000, "nested too deeply"),
        (CONFIG.replace("[[sites]]", "[sites]"), r"sites: write each entry under \[\[sites\]\]"),
        (CONFIG.replace("[farm]", "[[farm]]"), r"farm: must be a section"),
        (CONFIG.replace('step = "10min"', ""), "farm.step: required"),
        (
            CONFIG.replace("capacity", "Capcity"),
            r'sites\[1\].Capcity: unknown key; the nearest valid one is "capacity"$',
        ),
        (CONFIG + 'timezone = "UTC"\n', "timezone belongs in farm"),
        (CONFIG + "[mqqt]\n", 'mqqt: unknown key; the nearest valid one is "mqtt"'),
        (CONFIG + '[files.columns]\npower = {colum = "P"}\n', 'power.colum: unknown key.*"column"'),
        (CONFIG + '[files.columns]\nwindspeed = "W"\n', 'nearest valid one is "wind_speed"'),
        (CONFIG + "[files.columns]\nsite = 3\n", "files.columns.site: must be a list, in .*; or"),
        (CONFIG + '[files]\nencoding = "klingon"\n', "files.encoding: 'klingon' is not an encoding"),
        (CONFIG + '[files.sites]\n"Hill 2" = "K9"\n', r"'K9', which is not in \[\[sites\]\]"),
    ],
)
def test_errors_name_the_place_and_the_fix(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_an_error_does_not_repeat_a_password(tmp_path):
    for line in ("password = hunter2", 'pasword = "hunter2"'):
        with pytest.raises(InputError) as error:
            load(tmp_path, f"{CONFIG}[mqtt]\n{line}\n")
        assert "hunter2" not in str(error.value)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*absent\.toml: No such file"):
        load_config(tmp_path / "absent.toml")


def test_the_environment_overrides_single_keys(tmp_path, monkeypatch):
    variables = {
        "MQTT__HOST": "broker",
        "MQTT__USERNAME": "null",
        "MQTT__PASSWORD": "12345",
        "FARM__HORIZONS": "[1, 12]",
        "FARM__GRACE": "45",
        "FILES__COLUMNS__POWER": "P_avg",
        "STATE__DIR": "kept",
        "PORT": "tcp://set.by.kubernetes",
    }
    for name, value in variables.items():
        monkeypatch.setenv(f"WINDCAST_{name}", value)
    config = load(tmp_path, CONFIG + '[mqtt]\nhost = "here"\nport = 8883\n')
    assert (config.mqtt.host, config.mqtt.port, config.mqtt.username) == ("broker", 8883, "null")
    assert config.mqtt.read_password() == "12345"
    assert (config.farm.name, config.farm.horizons, config.farm.grace) == ("Süd", (1, 12), 45)
    assert config.files.columns.power.column == ("P_avg",)
    assert config.state.dir == tmp_path / "kept"


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("WINDCAST_MQTT__PORT", "high", r"mqtt.port \(from WINDCAST_MQTT__PORT\): .*integer"),
        ("WINDCAST_MQTT__HOTS", "x", r'\(from WINDCAST_MQTT__HOTS\): unknown key; the nearest valid one is "host"'),
        ("WINDCAST_MQQT__HOST", "x", 'WINDCAST_MQQT__HOST: unknown section; the nearest valid one is "mqtt"'),
        ("WINDCAST_SITES__0__CAPACITY", "1", "only be changed in the file"),
        ("WINDCAST_FARM__HORIZONS", "1,6", "list"),
    ],
)
def test_a_faulty_variable_is_named(tmp_path, monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=message):
        load(tmp_path, CONFIG)
