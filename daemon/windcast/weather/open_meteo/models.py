"""What the service's replies do not say of its weather models."""

from datetime import UTC, datetime

# meta.json goes by data set. A blend of several is dated by its global one, which comes last.
_OTHER_NAMES = {
    "dwd_icon": ("icon_seamless", "icon_global", "dwd_icon_seamless", "dwd_icon_global"),
    "dwd_icon_eu": ("icon_eu",),
    "dwd_icon_d2": ("icon_d2",),
    "ncep_gfs025": ("gfs_seamless", "gfs_global", "gfs025", "ncep_gfs_seamless", "ncep_gfs_global"),
    "ncep_hrrr_conus": ("gfs_hrrr",),
    "ecmwf_ifs025": ("dmi_seamless", "geosphere_seamless", "knmi_seamless", "metno_seamless"),
    "metno_nordic_pp": ("metno_nordic",),
    "jma_gsm": ("jma_seamless",),
    "kma_gdps": ("kma_seamless",),
    "cmc_gem_gdps": ("gem_seamless", "gem_global", "cmc_gem_seamless"),
    "cmc_gem_rdps": ("gem_regional",),
    "cmc_gem_hrdps": ("gem_hrdps_continental",),
    "ukmo_global_deterministic_10km": ("ukmo_seamless",),
    "meteofrance_arpege_world025": ("meteofrance_seamless", "meteofrance_arpege_world", "arpege_world"),
    "meteofrance_arpege_europe": ("arpege_europe",),
    "meteofrance_arome_france0025": ("meteofrance_arome_france", "arome_france"),
    "meteoswiss_icon_ch2": ("meteoswiss_icon_seamless",),
}
_DATA_SETS = {name: data_set for data_set, names in _OTHER_NAMES.items() for name in names}

# The service also answers for heights that a model lacks, with the wind of another height times a constant.
_HEIGHTS = {
    ("icon_", "dwd_icon"): (10, 80, 120, 180),
    ("gfs_seamless", "gfs_global", "gfs025", "ncep_gfs"): (10, 80, 100),
    ("gfs_hrrr", "ncep_hrrr"): (10, 80),
    ("ecmwf_",): (10, 100, 200),
    ("dmi_",): (10, 50, 100, 150, 250),
    ("knmi_",): (10, 50, 100, 200, 300),
    ("gem_", "cmc_gem"): (10, 40, 80, 120),
    ("meteofrance_", "arpege_", "arome_"): (10, 50, 100, 150, 200),
}
_USUAL_HEIGHTS = (10, 80, 100, 120, 180, 200)


def data_set_of(model: str) -> str:
    return _DATA_SETS.get(model, model)


def heights_of(model: str) -> tuple[int, ...]:
    """The heights at which the model may have a wind of its own, in metres, ascending."""
    return next((heights for starts, heights in _HEIGHTS.items() if model.startswith(starts)), _USUAL_HEIGHTS)


def whole_runs_from(model: str) -> float:
    """When the Single Runs API begins, by its documentation."""
    day = (2024, 3, 14) if model == "ecmwf_ifs" else (2025, 9, 1)
    return datetime(*day, tzinfo=UTC).timestamp()
