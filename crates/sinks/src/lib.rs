//! Destination types, and the guarded clients that reach them.
