"""The stages that take a farm's readings to its forecasts. `forecaster` runs them in order."""
