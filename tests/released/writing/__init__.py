"""The parts of `write.py`. They run under released code only, and so may look inside it."""
