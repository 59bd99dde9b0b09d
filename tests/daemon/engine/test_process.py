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
