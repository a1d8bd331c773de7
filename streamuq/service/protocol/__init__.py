"""What the client and the server must agree on: frames, topics, keys and sockets."""
