"""The methods, each of which turns a window and a point forecast into a distribution."""

from streamuq._moved import forward_old_paths
from streamuq._moved import name_in_methods as __getattr__  # noqa: F401

forward_old_paths(__name__)
