-- Add up each bin over the people of each random block. The bootstrap resamples these blocks.
-- `spot` numbers the combinations of group, block and place, since one key is quicker to group by than three.
SELECT spot, {sums}
FROM near
GROUP BY spot
