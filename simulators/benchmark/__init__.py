"""Every speed and memory figure, each beside its peer or floor in the same run."""
