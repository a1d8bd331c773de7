"""Durable state: a journal of requests, and snapshots of streams."""
