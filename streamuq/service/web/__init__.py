"""The HTTP side: health, metrics, the JSON routes and the dashboard."""
