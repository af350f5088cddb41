-- Functions whose result would depend on how the register is partitioned, or on when it is run.
SELECT DISTINCT function_name
FROM duckdb_functions()
WHERE function_type = 'aggregate' OR stability = 'VOLATILE'
UNION
SELECT unnest(['unnest', 'unlist', 'now', 'today', 'current_date', 'get_current_timestamp'])
