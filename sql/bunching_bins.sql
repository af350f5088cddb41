-- Count the person-years in each bin around each kink.
-- `near` has a row for each person-year in range: its group, its kink, its place among the bins, and its weight.
SELECT group_number, kink_number, place, sum(weight) AS total, count(*) AS person_years
FROM near
GROUP BY ALL
