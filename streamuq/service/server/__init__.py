"""The process around a node: its sockets, who may use them, and whose turn it is."""
