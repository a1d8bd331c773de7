"""IDR under partial orders: the orders, their exact solver, and the band at a new case."""
