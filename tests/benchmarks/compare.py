"""Runs windcast and its peers on each case of a folder, and prints their scores as Markdown.

python -m tests.benchmarks.compare CASES [--case NAME]... [--peer NAME]... [--sample ORIGINS]
"""

import argparse
import sys
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tests.benchmarks.accuracy import print_table
from tests.benchmarks.cases import load_case, run_case
from tests.benchmarks.peers.inputs import Inputs
from tests.benchmarks.timing import Stopwatch

PEERS = ("persistence", "lightgbm", "river", "chronos")
DEFAULT_PEERS = PEERS[:3]
CHRONOS_SAMPLE = 300  # origins, as each takes up to seconds
SCORES = ("rmse", "mae", "pinball", "miscalibration")


class Result(NamedTuple):
    scores: dict
    """By horizon and then by name. A method without quantiles has only an RMSE."""
    cpu_seconds: float


def compare(case, peers, sample=None):
    """Each method's `Result` over the same pairs, those of the test period or of a seeded sample of its origins."""
    inputs = Inputs(case)
    origins = np.arange(inputs.first_test, len(case.times) - max(case.horizons))
    if sample:
        inputs.origins = np.sort(np.random.default_rng(0).permutation(origins)[:sample])
    print(f"{case.name}: windcast", file=sys.stderr)
    run = run_case(case)
    scored = {
        horizon: pairs.where(np.isin(pairs.step, inputs.origins)) if sample else pairs
        for horizon, pairs in run.sites.items()
    }
    results = {"windcast": Result({horizon: _scores(pairs) for horizon, pairs in scored.items()}, run.cpu_seconds)}
    for name, peer in peers.items():
        print(f"{case.name}: {name}", file=sys.stderr)
        with Stopwatch().timing() as watch:
            point, quantiles = peer.forecast(inputs)
        results[name] = Result({}, watch.cpu)
        for index, (horizon, pairs) in enumerate(scored.items()):
            cells = pairs.step, pairs.site, index
            theirs = pairs._replace(point=point[cells], quantiles=None if quantiles is None else quantiles[cells])
            results[name].scores[horizon] = _scores(theirs)
    return results


def _scores(pairs):
    scores = {name: getattr(pairs, name) for name in (SCORES[:1] if pairs.quantiles is None else SCORES)}
    if not np.isfinite(list(scores.values())).all():
        raise ValueError("a forecast that should be scored is missing")
    return scores


def print_results(case, results, sample=None):
    rows = []
    for horizon in case.horizons:
        ours = results["windcast"].scores[horizon]
        for name, result in results.items():
            theirs = result.scores[horizon]
            figures = [f"{theirs[score]:.5f}" if score in theirs else "" for score in SCORES]
            ratios = [f"{ours[score] / theirs[score]:.3f}" if score in theirs else "" for score in ("rmse", "pinball")]
            rows.append([horizon, name, *figures, *ratios])
    times = ", ".join(f"{name} {result.cpu_seconds:.0f} s" for name, result in results.items())
    print_table(
        case.name,
        f"{f'{sample} seeded origins' if sample else 'All origins'} from {case.test_from}, in "
        f"{'shares of capacity' if case.signal == 'power' else 'm/s'}. The ratios are windcast's score over the "
        f"method's, so below 1 windcast is ahead. CPU time: {times}.",
        ["horizon", "method", "RMSE", "MAE", "pinball", "miscalibration", "RMSE ratio", "pinball ratio"],
        rows,
    )


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", type=Path, help="a folder with a folder per case")
    parser.add_argument("--case", action="append", metavar="NAME", help="only this case; repeatable")
    parser.add_argument("--peer", action="append", choices=PEERS, help="by default all but chronos; repeatable")
    parser.add_argument("--sample", type=int, metavar="ORIGINS", help=f"score so many; {CHRONOS_SAMPLE} with chronos")
    options = parser.parse_args(arguments)
    found = sorted(path.parent.name for path in options.cases.glob("*/case.json"))
    if not found or set(options.case or ()) - set(found):
        parser.error(f"the cases in {options.cases} are: {', '.join(found) or 'none'}")
    if options.sample is not None and options.sample < 1:
        parser.error("--sample must be at least 1")
    try:
        peers = {name: import_module(f"tests.benchmarks.peers.{name}") for name in options.peer or DEFAULT_PEERS}
    except ModuleNotFoundError as error:
        parser.error(f"{error.name} is not installed. The extra `bench` has LightGBM, and `chronos` has Chronos-2")

    sample = options.sample or (CHRONOS_SAMPLE if "chronos" in peers else None)
    for name in options.case or found:
        case = load_case(options.cases / name)
        print_results(case, compare(case, peers, sample), sample)


if __name__ == "__main__":
    main()
