"""Durable state: the journal and the snapshots' files. All SQL is here, and no model."""
