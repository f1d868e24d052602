//! Filters, deduplicates and routes events.
