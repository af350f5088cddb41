"""`[[indirect]]`: indirect inference after Aronsson, Jenderny and Lanot."""
