"""Folders of simulated farms, and Ray confined to a network namespace that has only loopback."""

import functools
import json
import os
import shutil
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from tests.support.broker import free_port, wait_until
from tests.support.daemon import WINDCAST, Daemon
from tests.support.farms import write_farm

ROOT = Path(__file__).parents[2]
_INSIDE = "WINDCAST_TEST_NAMESPACE"
_OWN_PROCESSES = ["unshare", "-p", "-f", "--kill-child", "--mount-proc"]
_NAMESPACE = [*_OWN_PROCESSES, "-n", "sh", "-c", 'ip link set lo up && "$@"', "sh"]


def write_fleet(folder, count, steps=10, port=None):
    """Farms f00, f01... in folders of their own, each with other data. Their broker is at `port`, or at a free one."""
    extra = f"[mqtt]\nport = {port or free_port()}\n[state]\nnetwork = true\n"
    names = [f"f{number:02}" for number in range(count)]
    return [write_farm(folder / name, steps, seed=seed, name=name, extra=extra) for seed, name in enumerate(names)]


def confined(test):
    """Run the test in a pytest of its own, where only loopback exists and no process outlives it.

    Ray looks for public addresses when it starts, and writes to HOME.
    """

    @functools.wraps(test)
    def entered(**fixtures):
        __tracebackhide__ = True
        if _INSIDE in os.environ:
            links = json.loads(subprocess.check_output(["ip", "-json", "link", "show", "up"]))
            assert [link["ifname"] for link in links if link] == ["lo"]
            return test(**fixtures)
        if not find_spec("ray"):
            pytest.skip("needs the extra fleet")
        if not shutil.which("unshare"):
            pytest.skip("cannot make a network namespace: unshare is not installed")
        if (probe := subprocess.run([*_NAMESPACE, "true"], capture_output=True, text=True)).returncode:
            pytest.skip(f"cannot make a network namespace, which takes root and iproute2: {probe.stderr.strip()}")
        # Short, as the paths of Ray's sockets may have only 107 bytes.
        with tempfile.TemporaryDirectory(dir="/tmp") as home:
            environment = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
            environment |= {_INSIDE: "1", "HOME": home, "RAY_TMPDIR": home, "RAY_USAGE_STATS_ENABLED": "0"}
            environment["OPENBLAS_NUM_THREADS"] = "1"  # As in the commands, whose last digits the tests compare.
            options = ["-qs", "-m", "system", "-p", "no:cacheprovider", "--basetemp", f"{home}/test"]
            target = f"{test.__code__.co_filename}::{test.__name__}"
            command = [*_NAMESPACE, sys.executable, "-m", "pytest", *options, target]
            assert subprocess.run(command, cwd=ROOT, env=environment, timeout=1200).returncode == 0
        return None

    return pytest.mark.system(entered)


class Node:
    """A Ray node with a host name, an address and processes of its own, so that `kill` is like a power cut."""

    def __init__(self, folder, number, head=None):
        self.host, self.ip, self.port = f"node{number}", f"127.0.0.{number + 1}", free_port()
        self.address, self._log = f"{self.ip}:{self.port}", folder / f"{self.host}.log"
        role = [f"--address={head.address}"] if head else ["--head", f"--port={self.port}", "--include-dashboard=false"]
        ports = [f"--min-worker-port={10000 + 1000 * number}", f"--max-worker-port={10999 + 1000 * number}"]
        ray = Path(sys.executable).with_name("ray")
        if not head:  # The token goes into the test's own HOME, which all nodes share.
            subprocess.run([ray, "get-auth-token", "--generate"], capture_output=True, check=True)
        start = [ray, "start", "--block", f"--node-ip-address={self.ip}"]
        sizes = ["--num-cpus=2", f"--object-store-memory={100 << 20}"]
        named = ["-u", "sh", "-c", f'hostname {self.host} && "$@"', "sh"]
        # The command shares the head's processes: it talks to the raylet there by process id.
        launcher = [*_OWN_PROCESSES, *named] if head else ["unshare", *named]
        with self._log.open("wb") as log:
            self._process = subprocess.Popen([*launcher, *start, *role, *ports, *sizes], stdout=log, stderr=log)
        wait_until(lambda: "runtime started" in self._log.read_text() or self._process.poll(), 300, self._log.read_text)
        assert self._process.poll() is None, self._log.read_text()

    def kill(self):
        self._process.kill()
        self._process.wait()


class Fleet(Daemon):
    """`windcast fleet run`; a context manager."""

    def __init__(self, folder, *arguments):
        super().__init__(folder, free_port())
        self._arguments = [folder, "--http-port", str(self.http_port), *map(str, arguments)]

    def start(self):
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen([*WINDCAST, "fleet", "run", *self._arguments], stderr=log)

    def farms(self):
        """The entries of /farms by name, or none while nothing listens."""
        status, body = self.get("/farms")
        return {farm["farm"]: farm for farm in json.loads(body)["farms"]} if status == 200 else {}

    def ready(self):
        return {name for name, farm in self.farms().items() if farm["problem"] is None}
