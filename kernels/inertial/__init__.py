"""The noise and the health of inertial sensors."""
