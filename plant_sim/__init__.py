"""The simulated plant, and what runs against it: backtests and the demo."""
