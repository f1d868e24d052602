//! The database, on PostgreSQL or SQLite, and encryption at rest.
