-- The syntax tree of a user's expression, to list its columns and vet it before it runs.
SELECT json_serialize_sql(?)
