"""`windcast compile`."""

import sys
import tempfile
from importlib import import_module
from pathlib import Path

import typer


def register(app: typer.Typer) -> None:
    app.command("compile")(compile_kernels)


def compile_kernels() -> None:
    """Compile the inner loops now, so that the first start is quick. NUMBA_CACHE_DIR says where to keep them."""
    # An install with `--no-compile` also gets the bytecode of the modules that are in use.
    sys.dont_write_bytecode = False
    import_module("windcast.service.daemon")

    from windcast.core.times import iso_time
    from windcast.service.backtest import run_backtest
    from windcast.service.kernel_warmup import warm_up
    from windcast.simulation import simulated_config

    # Only the default model: an expert that is off by default compiles when it is first used.
    warm_up(far_ahead=True)
    config = simulated_config(3)
    times = [iso_time(step * config.farm.step_seconds) for step in range(300)]
    with tempfile.TemporaryDirectory() as folder:
        telemetry, weather = Path(folder, "telemetry.csv"), Path(folder, "weather.csv")
        # T3 stays silent and T2 has a limit, so that every branch runs.
        rows = [f"{time},T1,{step * 9},5,\n{time},T2,{step * 7},5,300\n" for step, time in enumerate(times)]
        telemetry.write_text("time,site,power,wind_speed,power_limit\n" + "".join(rows), encoding="utf-8")
        points = [f"{times[0]},{time},T1,5,90\n" for time in times]
        weather.write_text("issued,time,site,wind_speed,wind_direction\n" + "".join(points), encoding="utf-8")
        run_backtest(config, [telemetry], [weather], forecasts=Path(folder, "forecasts.csv"))
