"""The `windcast` command."""

import importlib
import logging
import os
import pkgutil
import sys

import typer

from windcast import commands
from windcast.errors import WindcastError


def build_app() -> typer.Typer:
    app = typer.Typer(
        help="Online wind power forecasts with calibrated intervals.",
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    app.callback()(lambda: None)
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def main() -> None:
    # The engine uses one BLAS thread, so do not start more.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", stream=sys.stderr)
    logging.getLogger("windcast").setLevel(logging.INFO)
    try:
        build_app()(prog_name="windcast")
    except WindcastError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
