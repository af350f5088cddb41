-- Count the distinct persons in each bin, for disclosure control. The row without a place is for the whole range.
SELECT group_number, place, count(DISTINCT person) AS persons
FROM near
GROUP BY group_number, ROLLUP (place)
