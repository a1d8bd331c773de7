"""The store in PostgreSQL; the only package that imports psycopg."""
