"""Speed beside river, BLAS and ondil, and how cost grows. Prints Markdown; exits 1 on a miss.

python -m tests.benchmarks.speed [CASES] [--part trading|backtest|lasso|scaling]... [--case NAME]... [--ondil-targets N]

All parts but scaling need CASES, with kelmarsh_plant, sdwpf, kelmarsh and nrel118. The part lasso also needs ondil,
which is GPL and no dependency of windcast: `pip install --no-deps ondil==0.4.8`. With `--against WINDCAST`, the command
of another install, the parts trading and backtest time that too.
"""

import argparse
import importlib.util
import os
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from tests.benchmarks import speed_backtest, speed_lasso, speed_scaling, speed_trading
from tests.benchmarks.accuracy import Verdicts
from tests.benchmarks.cases import load_case

PARTS = ("trading", "backtest", "lasso", "scaling")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", type=Path, nargs="?", help="a folder with a folder per case")
    parser.add_argument("--part", action="append", choices=PARTS, help="only this part; repeatable")
    parser.add_argument("--case", action="append", choices=speed_backtest.OF_RIVER, help="backtest only this case")
    parser.add_argument(
        "--ondil-targets", type=int, default=17, choices=range(18), metavar="N", help="time only N targets; 0 for none"
    )
    parser.add_argument("--against", type=Path, metavar="WINDCAST", help="the command of another install")
    options = parser.parse_args(arguments)
    parts = options.part or PARTS
    backtests = list(options.case or speed_backtest.OF_RIVER) if "backtest" in parts else []
    for name in backtests + ["nrel118"] * ("lasso" in parts) + [speed_trading.CASE] * ("trading" in parts):
        if not (options.cases and (options.cases / name / "case.json").exists()):
            parser.error(f"CASES must be a folder with the case {name}")
    if "lasso" in parts and options.ondil_targets and not importlib.util.find_spec("ondil"):
        parser.error("ondil is not installed: run `pip install --no-deps ondil==0.4.8`, or give --ondil-targets 0")

    judge = Verdicts()
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f} at the start; Python "
        f"{platform.python_version()}; one BLAS thread. In brackets is CPU time, beside wall time.\n"
    )
    with threadpool_limits(1):
        if "trading" in parts:
            speed_trading.measure(options.cases / speed_trading.CASE, options.against)
        if backtests:
            speed_backtest.compare([load_case(options.cases / name) for name in backtests], judge, options.against)
        if "lasso" in parts:
            speed_lasso.compare(load_case(options.cases / "nrel118"), options.ondil_targets, judge)
        if "scaling" in parts:
            speed_scaling.by_sites(judge)
            speed_scaling.by_history(judge)
    print(f"{sum(judge.passed)} of {len(judge.passed)} figures pass.")
    return 0 if all(judge.passed) else 1


if __name__ == "__main__":
    sys.exit(main())
