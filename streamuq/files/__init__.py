"""Users' files of forecasts and outcomes: reading them, replaying them, writing results."""
