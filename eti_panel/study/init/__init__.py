"""Look at files, and write a study file to start from."""
