"""The sliding window of pairs, its PAV blocks, and the kernel that turns them into bands."""
