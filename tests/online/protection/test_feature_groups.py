"""Every group of features earns its place: on its own farm, the model is clearly worse with the group zeroed."""

import pytest

from tests.online.protection.farms import FARMS, rmse_of
from windcast_online import features
from windcast_online.features.builder import FeatureBuilder
from windcast_online.features.weather import WeatherFeatures

GROUPS = {group.__name__.rpartition(".")[2]: (*group.DIFFERENCES, *group.PLAIN) for group in features._GROUPS}


def zero(monkeypatch, names):
    update, columns = FeatureBuilder.update, features.columns(*names)
    guide = WeatherFeatures.update

    def update_and_zero(builder, *arguments):
        update(builder, *arguments)
        builder.values[..., columns] = 0.0

    def guide_and_zero(group, weather):
        guide(group, weather)
        for name in set(names) & set(GROUPS["weather"]):
            group._rows[name] = 0.0

    monkeypatch.setattr(FeatureBuilder, "update", update_and_zero)
    monkeypatch.setattr(WeatherFeatures, "update", guide_and_zero)


def test_every_feature_is_in_one_group():
    assert sorted(name for names in GROUPS.values() for name in names) == sorted(features.NAMES)


@pytest.mark.parametrize("group", GROUPS)
def test_the_model_needs_the_group(group, monkeypatch):
    farms = [simulate() for feature, simulate in FARMS.items() if feature in GROUPS[group]]
    assert farms, f"no farm in FARMS has its signal in the group {group}"
    intact = [rmse_of(farm) for farm in farms]
    zero(monkeypatch, GROUPS[group])
    for farm, rmse in zip(farms, intact, strict=True):
        assert rmse < 0.85 * rmse_of(farm)
