"""Durable state: the journal and the model snapshots."""
