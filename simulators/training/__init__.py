"""Training the network of `neural`, on simulated streams alone."""
