"""What drives the methods: `Calibrator`, its inputs, several members, and features."""
