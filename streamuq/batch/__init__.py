"""Running records through the engine with no service: replays, comparisons, their output."""
