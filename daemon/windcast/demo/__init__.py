"""A broker, a simulated farm on fast time and the real daemon, in one process."""

from windcast.demo.run import run_demo

__all__ = ["run_demo"]
