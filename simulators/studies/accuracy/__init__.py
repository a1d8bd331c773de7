"""The methods beside their peers, with one loss and one protocol."""
