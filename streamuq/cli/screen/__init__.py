"""The live screen of `watch` and `demo`, and what it knows of the service."""
