"""Which column holds which signal of which site."""
