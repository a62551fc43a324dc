"""Local meters that are polled by HTTP."""
