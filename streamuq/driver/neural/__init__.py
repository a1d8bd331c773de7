"""The pass of `neural` over a table: its events go to compiled steps, pool by pool."""
