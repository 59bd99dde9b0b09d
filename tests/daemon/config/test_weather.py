import re
import tomllib
from pathlib import Path

import pytest

from windcast.config.load import validate_config
from windcast.config.weather import COMMENTED_BLOCK
from windcast.core.errors import InputError

FARM = {"farm": {"name": "a", "step": "1h"}, "sites": [{"name": "T1", "latitude": 54.5, "longitude": 8.9}]}
FETCH, FOLDER = {"provider": "open-meteo"}, {"provider": "folder", "path": "incoming"}


def load(*entries, **sections):
    return validate_config({**FARM, "weather": entries, **sections}, "farm.toml", Path("/farm"))


def test_the_block_that_init_leaves_is_off_until_it_is_uncommented():
    assert tomllib.loads(COMMENTED_BLOCK) == {}
    (entry,) = load(*tomllib.loads(re.sub(r"(?m)^# (?=\[|\w+ =)", "", COMMENTED_BLOCK))["weather"]).weather
    assert entry == load(FETCH).weather[0]


def test_the_manuals_examples_are_valid():
    page = (Path(__file__).parents[3] / "docs/weather.md").read_text()
    examples = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL)]
    assert [load(*example["weather"]).weather[0].provider for example in examples] == ["open-meteo", "folder"]


def test_paths_are_beside_the_config():
    fetch, folder = load(FETCH | {"api_key_file": "key"}, FOLDER).weather
    assert (fetch.api_key_file, folder.path) == (Path("/farm/key"), Path("/farm/incoming"))


def test_a_model_may_come_twice_under_two_sources():
    low, high = load(FETCH | {"height": 60, "source": "low"}, FETCH).weather
    assert (low.source_of("gfs_seamless"), high.source_of("gfs_seamless")) == ("low_gfs_seamless", "gfs_seamless")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ([{"provider": "folder"}], "weather[1]: a folder needs a path"),
        ([FOLDER | {"height": 80}], 'height is a key of provider = "open-meteo"'),
        ([FETCH | {"model": ["a"]}], 'the nearest valid one is "models"'),
        ([FETCH | {"models": ["a,b"]}], "weather[1].models[1]"),
        ([FETCH | {"url": "file:///s3cret"}], "must be an address"),
        ([FETCH | {"url": "http://127.0.0.1:s3cret"}], "must be an address"),
        ([FETCH | {"url": "http://127.0.0.1/v1/forecast?apikey=s3cret"}], "a key goes in api_key_file"),
        ([FETCH, FETCH], "the source 'ecmwf_ifs' twice"),
        ([FETCH, FOLDER | {"source": "gfs_seamless"}], "the source 'gfs_seamless' twice"),
    ],
)
def test_faults_are_named_and_no_secret_is_repeated(entries, message):
    with pytest.raises(InputError, match=re.escape(message)) as raised:
        load(*entries)
    assert "s3cret" not in str(raised.value)


def test_only_fetching_needs_coordinates():
    assert load(FOLDER, sites=[{"name": "T1"}]).weather
    with pytest.raises(InputError, match="needs a latitude and longitude"):
        load(FETCH, sites=[{"name": "T1"}])
