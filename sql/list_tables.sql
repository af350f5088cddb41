-- The tables and views of a user's DuckDB file, each with its columns.
SELECT schema_name, table_name, list(column_name ORDER BY column_index)
FROM duckdb_columns()
WHERE database_name = current_database() AND NOT internal
GROUP BY schema_name, table_name
ORDER BY schema_name, table_name
