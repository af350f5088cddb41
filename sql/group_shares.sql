-- One partition's share of each group's totals in each year. Missing values are passed over.
SELECT {group}, count(*) AS __members, {shares}
FROM members
GROUP BY {group}
