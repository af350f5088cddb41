-- The linkage account: each year's people by the last year in which they were seen, and how many each link matched.
SELECT year, last_seen, count(*) AS persons, {matches}
FROM person_years
GROUP BY year, last_seen
