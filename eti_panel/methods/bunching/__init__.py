"""`[[bunching]]`: count people around a threshold, and turn the excess into an elasticity."""
