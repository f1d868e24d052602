//! Settings, telemetry, health, shutdown and the configuration cache.
