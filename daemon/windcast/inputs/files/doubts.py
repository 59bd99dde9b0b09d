"""Calls out data that was read as written, but does not fit the config."""

import numpy as np
from numpy.typing import NDArray

from windcast.config import Config
from windcast.inputs.files.batches import Records, usual_interval
from windcast.inputs.files.convert import PLAUSIBLE
from windcast.inputs.files.notes import Notes, listed

# Power peaks near capacity, so a mix-up of W, kW and MW puts the peak near 1000 or 0.001 times it.
_FAR_ABOVE, _FAR_BELOW = 20, 1 / 400


def values_by_site(records: Records, signal: str) -> dict[int, NDArray[np.float64]]:
    """The values that are not missing, for each site that has any."""
    if signal not in records.values:
        return {}
    known = ~np.isnan(records.values[signal])
    sites = records.sites[known].astype(np.int16)
    order = np.argsort(sites, kind="stable")
    found, starts = np.unique(sites[order], return_index=True)
    return dict(zip(found.tolist(), np.split(records.values[signal][known][order], starts[1:]), strict=False))


def doubt_values(records: Records, config: Config, label: str, section: str, notes: Notes) -> None:
    peaks = {
        site: float(np.quantile(values, 0.99)) / capacity
        for site, values in values_by_site(records, "power").items()
        if site >= 0 and (capacity := config.sites[site].capacity)
    }
    above = [site for site, peak in peaks.items() if peak > _FAR_ABOVE]
    below = [site for site, peak in peaks.items() if 0 < peak < _FAR_BELOW]
    for sites, size in ((above, "large"), (below, "small")):
        if sites:
            capacity, unit = config.sites[sites[0]].capacity or 0, config.farm.unit
            names = listed((config.site_names[site] for site in sites), 4)
            notes.say(
                label,
                f"power looks about a thousand times too {size} for the capacity at "
                f"{names}: it peaks at {peaks[sites[0]] * capacity:.6g} "
                f"of {capacity:g} {unit}; check farm.unit and the capacity, or give the unit in {section}.power",
            )
    for signal, values in records.values.items():
        if signal in PLAUSIBLE:
            low, high = PLAUSIBLE[signal]
            outside = np.count_nonzero((values < low) | (values > high))
            if 4 * outside > np.count_nonzero(~np.isnan(values)):
                problem = f"{outside:,} values of {signal} are outside {low} to {high}"
                notes.say(label, f"{problem}; check the column and its unit in {section}.{signal}")


def doubt_coverage(records: Records, config: Config, label: str, notes: Notes) -> None:
    for signal in ("power", "wind_speed"):
        values = records.values.get(signal)
        have = set() if values is None else set(np.unique(records.sites[~np.isnan(values)]).tolist())
        if lacking := [site.name for at, site in enumerate(config.sites) if signal in site.targets and at not in have]:
            hint = "" if values is not None else f"; name its column with files.columns.{signal}"
            notes.say(label, f"no {signal} for {listed(lacking)}{hint}")
    interval = usual_interval(records.times[:100_000], records.sites[:100_000])
    if interval and interval > config.farm.step:
        problem = f"records are {interval / 60:g} minutes apart, so most steps will be empty"
        notes.say(label, f"{problem}: farm.step is {config.farm.step / 60:g} minutes")
