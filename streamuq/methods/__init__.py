"""The methods, each of which turns a window and a point forecast into a distribution."""

from streamuq._moved import name_in_methods as __getattr__  # noqa: F401
