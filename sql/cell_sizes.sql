-- The pairs in each cell and base year.
SELECT {cell}, count(*) AS __pairs
FROM pairs
GROUP BY {cell}
