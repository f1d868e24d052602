//! Topics, on Apache Kafka or on an embedded log.
