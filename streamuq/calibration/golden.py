"""The golden section, for searches and for draws that need no random state."""

import math

# The larger part of a unit that is cut in the golden ratio. Its multiples spread evenly modulo 1.
GOLDEN = (math.sqrt(5) - 1) / 2
