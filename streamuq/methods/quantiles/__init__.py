"""A forecaster's own quantiles: their distribution, and its recalibration."""
