"""polars, imported so that it leaves Ctrl-C alone.

It takes over SIGINT when it loads, and aborts whichever call is running. A run must finish its
batch first, so the handler that was there before is put back.
"""

import signal
import threading

import polars as pl

__all__ = ["pl"]

if threading.current_thread() is threading.main_thread():
    if callable(handler := signal.getsignal(signal.SIGINT)):
        signal.signal(signal.SIGINT, handler)
