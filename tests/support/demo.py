"""`windcast demo` as a process on free ports."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager
from typing import NamedTuple

from tests.support.broker import wait_until


class Demo(NamedTuple):
    process: subprocess.Popen
    url: str
    mqtt_port: int


@contextmanager
def running_demo(folder, *options, **variables):
    """Its stdout is a pipe, its stderr is `folder/stderr`, and its temporary files are in `folder/tmp`."""
    (folder / "tmp").mkdir()
    log = folder / "stderr"
    command = [sys.executable, "-m", "windcast", "demo", "--mqtt-port=0", "--http-port=0", *options]
    environment = {**os.environ, "TMPDIR": str(folder / "tmp"), **variables}
    environment.pop("PYTHONUNBUFFERED", None)
    with (
        log.open("w") as stderr,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=stderr, env=environment, text=True) as process,
    ):
        try:
            addresses = r"Page +(\S+).*MQTT +127.0.0.1:(\d+)"
            found = wait_until(lambda: re.search(addresses, log.read_text(), re.DOTALL), what=log.read_text)
            yield Demo(process, found[1], int(found[2]))
        finally:
            process.terminate()
