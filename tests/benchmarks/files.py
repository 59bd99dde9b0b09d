"""Time the file reader against a plain `csv.DictReader` loop, and check that both give the same numbers.

python -m tests.benchmarks.files CASE...

A CASE is a folder with farm.toml and telemetry.csv.gz, a clean long file.
"""

import csv
import gzip
import sys
import time
from datetime import datetime
from pathlib import Path

from windcast.config import load_config
from windcast.inputs.files import read_telemetry


def plainly(path):
    with gzip.open(path, "rt", encoding="utf-8") as file:
        for row in csv.DictReader(file):
            stamp, site = datetime.fromisoformat(row.pop("time")).timestamp(), row.pop("site")
            yield stamp, site, {signal: float(cell or "nan") for signal, cell in row.items()}


def cpu_seconds(read, *arguments):
    start = time.process_time()
    for _ in read(*arguments):
        pass
    return time.process_time() - start


def main(cases):
    print(f"{'case':<18}{'rows':>9}{'reader s':>10}{'plain s':>9}{'ratio':>7}  same bits")
    for case in cases:
        config, path = load_config(case / "farm.toml"), case / "telemetry.csv.gz"
        ours, plain = cpu_seconds(read_telemetry, config, [path]), cpu_seconds(plainly, path)
        found = {reading[:2]: repr(sorted(reading.values.items())) for reading in read_telemetry(config, [path])}
        same = found == {(stamp, site): repr(sorted(values.items())) for stamp, site, values in plainly(path)}
        print(f"{case.name:<18}{len(found):>9,}{ours:>10.2f}{plain:>9.2f}{ours / plain:>7.2f}  {same}")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
