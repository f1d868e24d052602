//! Paths, filters and keys over JSON payloads.
