"""Real services, databases and clusters on loopback, for tests and studies."""
