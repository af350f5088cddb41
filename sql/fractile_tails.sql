-- For repeated cross sections: what lies above each boundary of a fractile, in each year and group.
-- `rate_at` is the marginal rate at the boundary, from a kernel about 1% of income wide.
SELECT
    cell,
    boundary,
    sum(weight) AS weight,
    count(*) FILTER (income > quantile) AS persons_above,
    sum(weight) FILTER (income > quantile) AS weight_above,
    sum(weight * income) FILTER (income > quantile) AS income_above,
    sum(weight * income * rate) FILTER (income > quantile) AS taxed_above,
    sum(weight * nearness) AS weight_at,
    sum(weight * nearness * rate) AS rate_at
FROM (
    SELECT *, 1 / (1 + gap * gap) / (1 + gap * gap) AS nearness
    FROM (SELECT *, 100 * (income - quantile) / greatest(quantile, 1e-9) AS gap FROM rows JOIN bounds USING (cell))
)
GROUP BY ALL
