//! Starts real servers and Millrace binaries for tests and benchmarks.
