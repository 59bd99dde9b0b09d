"""Files, published to the broker as if they were arriving now."""
