-- Add up the partitions' totals for each cell of the cohort-state-year instrument.
SELECT {keys}, {sums}
FROM totals
GROUP BY {keys}
