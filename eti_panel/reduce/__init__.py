"""Turn partitions into compact matrices and bins."""
