-- The points of a reform's figure: a year and a group, or an income bin and a period. A person has one row in each.
SELECT
    __level AS level,
    __side AS side,
    count(*) AS persons,
    sum(__weight) AS weight,
    sum(__weight * __net_rate) AS net_rate,
    count(__shown) AS shown_persons,
    sum(__weight) FILTER (__shown IS NOT NULL) AS shown_weight,
    sum(__weight * __shown) AS shown,
    sum(__stake) AS stake,
    max(__stake) AS largest
FROM rows
WHERE __side >= 0
GROUP BY ALL
