"""`make gpu-check`: whether this machine's card computes what a CPU does, and how fast it trains."""
