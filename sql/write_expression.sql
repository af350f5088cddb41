-- The text of a syntax tree from parse_expression.sql.
SELECT json_deserialize_sql(?)
