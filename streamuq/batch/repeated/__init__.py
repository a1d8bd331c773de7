"""Files that are fed again and again under one name."""
