//! The management API, history, replays and retention.
