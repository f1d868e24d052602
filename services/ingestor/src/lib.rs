//! Authenticates, checks and publishes incoming events.
