"""Sparkplug B (Eclipse Sparkplug 3.0), as a consumer that is not the primary host."""
