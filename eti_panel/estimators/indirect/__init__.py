"""Indirect inference after Aronsson, Jenderny and Lanot, with the statistics integrated in place of simulated."""
