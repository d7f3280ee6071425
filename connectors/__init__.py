"""Bytes to batches and back: files, pipes, serial ports and ZeroMQ. Configs drive all of it."""
