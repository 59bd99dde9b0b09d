"""What a running daemon shows over HTTP. A `Monitor` takes snapshots; metrics and the page are functions of them."""

from windcast.outputs.monitor.monitor import Monitor
from windcast.outputs.monitor.routes import serve_http

__all__ = ["Monitor", "serve_http"]
