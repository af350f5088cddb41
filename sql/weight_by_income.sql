-- The weight in each year and narrow bin of income, or at each income inside some bins. Percentiles come from both.
SELECT {keys}, sum(weight) AS weight
FROM incomes
GROUP BY {keys}
