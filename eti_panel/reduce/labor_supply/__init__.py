"""Sums over people for the job-choice model, in blocks of bounded memory."""
