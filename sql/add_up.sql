-- Add up the partitions' results of another statement.
SELECT {keys}, {sums}
FROM totals
GROUP BY {keys}
