-- The named columns of a table in a user's DuckDB file, in the table's order.
SELECT {columns}
FROM {schema}.{table}
