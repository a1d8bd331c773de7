"""The ZeroMQ service and its clients. Here stands only what configures all of its parts."""
