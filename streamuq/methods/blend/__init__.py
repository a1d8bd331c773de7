"""The method `adaptive`: its experts, and the weights that blend them."""
