"""Online learning for wind forecasts."""
