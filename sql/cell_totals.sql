-- Add up the partitions' totals for each cell of the cohort-state-year instrument.
SELECT {keys}, sum(__weight) AS __weight, sum(__total) AS __total
FROM totals
GROUP BY {keys}
