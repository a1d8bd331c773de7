"""The ZeroMQ service and its clients."""
