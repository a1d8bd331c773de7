"""The model test of stored state: random operations on real stores, beside a plain engine."""
