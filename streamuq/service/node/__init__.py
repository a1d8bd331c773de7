"""A core made durable: it answers requests, journals them and recovers. It has no sockets."""
