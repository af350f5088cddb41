"""The two passes of 2SLS: a Gram matrix with sums per fixed-effect level, then scores per cluster."""
