"""How good the predictions and the alerts are. Each module prints its tables."""
