-- For each cell and base year: the sums behind `log_income_cell` and each cell instrument.
-- A pair that lacks a column of the cell is in none.
SELECT
    {cell},
    sum({weight}) AS __weight,
    sum({weight} * exp(log_income)) AS __income,
    {instruments}
FROM pairs
WHERE {known}
GROUP BY {cell}
