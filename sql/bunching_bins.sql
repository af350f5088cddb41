-- Count the person-years in each bin around each kink.
-- `near` has a row for each person-year in range: its group, its kink, its place among the bins, and its weight.
-- Two flags mark a person's first row in the group, and in the bin. Disclosure control needs those distinct persons.
SELECT
    group_number,
    kink_number,
    place,
    sum(weight) AS total,
    count(*) AS person_years,
    count_if(first_in_bin)::BIGINT AS persons,
    count_if(first_in_group)::BIGINT AS newcomers
FROM near
GROUP BY ALL
