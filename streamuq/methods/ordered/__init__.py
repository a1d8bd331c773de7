"""IDR on several covariates, for the setting `order`."""
