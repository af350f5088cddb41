-- Add up each bin over the people of each random block. The bootstrap resamples these blocks.
SELECT group_number, block, place, {sums}
FROM near
GROUP BY ALL
