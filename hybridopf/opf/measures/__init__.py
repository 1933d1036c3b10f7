"""What is read off a solve: its rank, its prices, and why it is unbounded."""
