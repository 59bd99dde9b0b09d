import subprocess
import sys

PROGRAM = """
import sys
from windcast.engine.engine import Engine
from windcast.simulation import simulated_config

Engine(simulated_config(2))
assert "river.drift" in sys.modules and "scipy.stats.distributions" not in sys.modules
from scipy.stats import norm
assert norm.cdf(0) == 0.5
"""


def test_the_engine_starts_without_scipys_statistics_which_still_load_when_used():
    subprocess.run([sys.executable, "-c", PROGRAM], check=True)


TOGETHER = """
import time
from concurrent.futures import ThreadPoolExecutor
from windcast.engine import process

find_spec, calls = process.find_spec, []

def find_slowly(name):
    calls.append(name)
    time.sleep(0.2)
    return find_spec(name)

process.find_spec = find_slowly
with ThreadPoolExecutor(5) as pool:
    list(pool.map(lambda _: process.prepare_process(), range(5)))
assert len(calls) == 1, calls
"""


def test_farms_that_start_together_defer_the_statistics_once():
    subprocess.run([sys.executable, "-c", TOGETHER], check=True)
