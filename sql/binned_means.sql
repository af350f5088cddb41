-- The weighted mean of each value in each bin, for the figures of a panel IV model.
--
-- A row of `pairs` is one pair, or several of one bin with their summed weight and their mean values. So each
-- partition can reduce its own pairs first, and the result can be fed in again. `persons` counts a person once in a
-- bin, and `largest` is at least the weight that any one person has there. Every further column is a value.
--
-- On an exported panel without weights, this view gives the table `mean_reversion`:
--
--   CREATE VIEW pairs AS
--   WITH binned AS (
--       SELECT *, 4 * (log_income - avg(log_income) OVER ()) / stddev_pop(log_income) OVER () AS quarters,
--           least(greatest(floor(quarters + 11.5), 1), 21) AS bin
--       FROM 'panel/*.parquet')
--   SELECT bin, log_income, dlog_income, 1 AS weight, count(*) OVER (PARTITION BY pid) AS largest,
--       (row_number() OVER (PARTITION BY pid, bin) = 1)::INTEGER AS persons
--   FROM binned;
SELECT
    bin,
    sum(weight * COLUMNS(* EXCLUDE (bin, persons, weight, largest))) / sum(weight) AS '\0',
    sum(persons)::BIGINT AS persons,
    sum(weight)::DOUBLE AS weight,
    max(largest) AS largest
FROM pairs
GROUP BY bin
ORDER BY bin
