"""The tests of a model's assumptions that always run. They join the two passes of the estimate."""
