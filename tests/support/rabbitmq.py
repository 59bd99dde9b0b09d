"""RabbitMQ with its MQTT plugin and default settings, all on loopback."""

import os
import shutil
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

from tests.support.broker import free_port, is_listening, wait_until


def _server():
    """Debian's script on the PATH changes user and folders, so the one behind it is preferred."""
    prefix = os.environ.get("RABBITMQ_PREFIX")
    found = shutil.which("rabbitmq-server", path=f"{prefix}/lib/rabbitmq/sbin" if prefix else "/usr/lib/rabbitmq/bin")
    assert found, "install rabbitmq-server, or set RABBITMQ_PREFIX to a conda environment that has it"
    return found, os.pathsep.join([*([str(Path(prefix, "bin"))] if prefix else []), os.environ["PATH"]])


@contextmanager
def rabbitmq(folder):
    """Yields the MQTT port."""
    (server, path), (port, names_port, cluster_port) = _server(), (free_port() for _ in range(3))
    (folder / "rabbitmq.conf").write_text(f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\n")
    (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
    environment = {
        "PATH": path,
        "HOME": str(folder),
        "LANG": "C.UTF-8",
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": str(names_port),
        "RABBITMQ_DIST_PORT": str(cluster_port),
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
        "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
        "RABBITMQ_MNESIA_BASE": str(folder / "data"),
        "RABBITMQ_LOG_BASE": str(folder / "log"),
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 -start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
    }
    processes = []
    try:
        for command, listens in (["epmd"], names_port), ([server], port):
            with (folder / "output").open("ab") as log:
                options = {"env": environment, "stdout": log, "stderr": log, "start_new_session": True}
                processes.append(process := subprocess.Popen(command, **options))
            wait_until(lambda at=listens, process=process: is_listening(at) or process.poll() is not None)
            assert process.poll() is None, (folder / "output").read_text()
        yield port
    finally:
        for process in reversed(processes):
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
