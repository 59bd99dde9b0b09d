"""The examples in the manual are read as it says."""

import re
from pathlib import Path

from tests.support.exports import START, config, read, write
from windcast.config import load_config
from windcast.config.files import FilesConfig
from windcast.inputs.files import read_weather
from windcast.inputs.files.times.stamps import read_stamp

DOCS = Path(__file__).parents[4] / "docs"
FILES = (DOCS / "files.md").read_text(encoding="utf-8")


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def test_the_own_layouts(tmp_path):
    telemetry, weather = blocks(FILES, "csv")
    start = START.replace(year=2024).timestamp()
    assert read(write(tmp_path, telemetry))[0][0] == (start, "T1", {"power": 386.3, "wind_speed": 5.37})
    assert {point.site for point in read_weather(config(), [write(tmp_path, weather)])} == {"T1", None}


def test_the_files_section(tmp_path):
    farm = '[farm]\nname = "a"\nstep = "10min"\n[[sites]]\nname = "T1"\ncapacity = 2000\n' + blocks(FILES, "toml")[0]
    rows = "04/03/21;00:00;WEA 1;-0,5;Fehler;3\n04/03/21;00:10;WEA 1;-1;6;3\n"
    path = write(tmp_path, "Datum;Uhrzeit;Anlage;P;Wind 80m;Pitch\n" + rows)
    assert read(path, load_config(write(tmp_path, farm, "farm.toml")))[0] == [
        (START.timestamp(), "T1", {"power": 500, "wind_speed": None}),
        (START.timestamp() + 600, "T1", {"power": None, "wind_speed": 6}),
    ]


def test_every_key_is_listed():
    assert [key for key in FilesConfig.model_fields if f"`{key}`" not in FILES and f"[files.{key}]" not in FILES] == []


def test_the_spellings_of_a_time():
    examples = re.findall(r"`([^`]*(?:13:?10|1:10 PM)[^`]*)`", FILES)
    orders = ["mdy" if example.endswith("PM") else "dmy" for example in examples]
    times = {(stamp.seconds + 3600 * stamp.absolute) for stamp in map(read_stamp, examples, orders)}
    assert len(examples) == 7
    assert times == {START.replace(year=2024, hour=13, minute=10).timestamp()}


def test_getting_started(tmp_path):
    text = (DOCS / "getting-started.md").read_text(encoding="utf-8")
    farm = load_config(write(tmp_path, "".join(blocks(text, "toml")), "farm.toml"))
    assert [site for _, site, _ in read(write(tmp_path, blocks(text, "csv")[0]), farm)[0]] == ["T1", "T2"]
