"""The stage that makes sense of stamps: wraps, restarts, bad ones, and those made on arrival."""
