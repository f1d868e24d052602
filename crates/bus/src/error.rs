//! The one error of both back ends.

/// Never holds the value of a Kafka option, which may be a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BusError {
    /// A setting, a record or the stored data is wrong, so trying again cannot help.
    #[error("{0}")]
    Invalid(String),
    /// The broker or the disk failed, or another member took over.
    #[error("{0}")]
    Unavailable(String),
    /// The caller's own `apply` refused changelog records.
    #[error("could not apply the changelog: {0}")]
    Apply(String),
    #[error("the bus is closed")]
    Closed,
}

impl BusError {
    /// Whether the same call would fail again, however long the caller waited.
    pub fn is_permanent(&self) -> bool {
        matches!(self, Self::Invalid(_) | Self::Closed)
    }
}
