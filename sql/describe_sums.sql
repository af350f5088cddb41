-- The sums behind the mean and standard deviation of one column, in each cell of a table of summary statistics.
-- They are taken around the cell's median, so that a large mean costs no precision.
WITH people AS (
    SELECT
        cell,
        count(*) AS n,
        sum(weight) AS weight,
        sum(weight * (value - median)) AS total,
        sum(weight * (value - median) * (value - median)) AS squares,
        sum(weight * abs(value)) AS stake,
        bool_or(value <> median) AS unusual
    FROM rows JOIN medians USING (cell)
    GROUP BY cell, person
)
SELECT
    cell,
    sum(n) AS n,
    count(*) AS persons,
    count(*) FILTER (unusual) AS unusual,
    sum(weight) AS weight,
    sum(total) AS total,
    sum(squares) AS squares,
    sum(stake) AS stake,
    max(stake) AS largest
FROM people
GROUP BY cell
