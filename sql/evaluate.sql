-- A derived column or a condition, for each row of one partition, in the rows' order.
SELECT (
{expression}
) AS value
FROM rows
