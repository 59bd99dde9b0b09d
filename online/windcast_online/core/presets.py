"""Each paper's own configuration, as changes to the default settings. docs/papers.md compares them."""

from typing import Any

TORCH_EXPERTS = ("zhou", "qin")

_ALONE = {
    "combine": "mean",
    "network": False,
    "cleaning": False,
    "states": False,
    "scaling": False,
    "recalibration": False,
    "drift": False,
    "shifts": False,
}
_ONE_GAUSSIAN_TABLE = {"error_density": "gaussian", "errors_by_level": False, "error_window": 5000}
_MONTHLY = {"retrain_days": 30}  # These papers fit only once.

PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "lv": _ALONE | _MONTHLY | {"experts": ("lv",), "neighbourhood": 20},
    "zhang": _ALONE | {"experts": ("zhang",)},
    "zhou": _ALONE | _ONE_GAUSSIAN_TABLE | {"experts": ("zhou",), "cleaning": True},
    "alhajj": _ALONE | _ONE_GAUSSIAN_TABLE | _MONTHLY | {"experts": ("alhajj",), "cleaning": True, "shifts": True},
    "qin": _ALONE | {"experts": ("qin",), "combine": "daily_ridge"},
}
