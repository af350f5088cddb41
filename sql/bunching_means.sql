-- Add up one column in each bin, with what disclosure control must know of its mean.
WITH by_person AS (
    SELECT
        group_number,
        place,
        sum(weight * {value}) AS total,
        sum(weight) AS weight,
        bool_or({value} <> 0) AS not_zero,
        bool_or({value} <> 1) AS not_one
    FROM near
    WHERE {value} IS NOT NULL
    GROUP BY group_number, place, person
)
SELECT
    group_number,
    place,
    sum(total) AS total,
    sum(weight) AS weight,
    count(*) AS persons,
    count(*) FILTER (not_zero) AS not_zero,
    count(*) FILTER (not_one) AS not_one,
    sum(abs(total)) AS absolute,
    max(abs(total)) AS largest
FROM by_person
GROUP BY ALL
