-- The treated and the controls of a reform, and what the law does to their rates at unchanged income.
SELECT
    __group AS "group",
    count(DISTINCT __person) AS persons,
    sum(__weight) FILTER (__law_change IS NOT NULL) AS known,
    count(*) FILTER (abs(__law_change) > 1e-4) AS changed,
    sum(__weight * __law_change) AS change
FROM rows
WHERE __group >= 0
GROUP BY ALL
