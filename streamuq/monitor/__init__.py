"""Watching one window: its running statistics, and the detectors behind alerts."""
