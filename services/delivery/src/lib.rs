//! Delivers events, with retries, rate limits and circuit breakers.
