"""The method `neural`: a stream's memory, a pool's model, and the compiled steps between them."""
