-- Each group's totals in each year, from the shares of all partitions that hold a member.
SELECT {group}, {totals}
FROM shares
GROUP BY {group}
