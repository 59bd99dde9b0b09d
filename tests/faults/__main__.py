"""Run the simulated faults: `python -m tests.faults 2000`, or `python -m tests.faults --seed 17` to see one."""

import argparse
import logging
import sys
import traceback

from tests.faults.seeds import failure_of


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=100)
    parser.add_argument("--first", type=int, default=0, help="the seed to begin with")
    parser.add_argument("--seed", type=int, help="run only this one, with the daemon's log")
    arguments, failed = parser.parse_args(), 0
    alone = arguments.seed is not None
    logging.basicConfig(level=logging.INFO if alone else logging.CRITICAL, format="%(from_gate)+8.1f s  %(message)s")
    seeds = [arguments.seed] if alone else range(arguments.first, arguments.first + arguments.count)
    for done, seed in enumerate(seeds):
        if done and done % 100 == 0:
            print(f"{done - failed} of {done} so far", flush=True)
        if error := failure_of(seed):
            failed += 1
            lines = traceback.format_exception(error) if alone else traceback.format_exception_only(error)
            print("".join(lines), flush=True)
    print(f"{len(seeds) - failed} of {len(seeds)} seeds pass")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
