"""The kernel contract: what every kernel inherits and every step may call."""
