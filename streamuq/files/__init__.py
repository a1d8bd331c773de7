"""Reading users' files of forecasts and outcomes into records."""
