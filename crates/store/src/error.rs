//! What can go wrong with the database.

use diesel::result::{DatabaseErrorKind, Error};

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    #[error("the database cannot be reached: {0}")]
    Unreachable(String),
    /// A unique index refused a row.
    #[error("a row with that name already exists")]
    Conflict,
    #[error("a database query failed: {0}")]
    Query(String),
    /// The data does not belong to these settings or this version. Trying again cannot help.
    #[error("{0}")]
    Mismatch(String),
}

impl From<Error> for StoreError {
    fn from(error: Error) -> Self {
        match error {
            Error::DatabaseError(DatabaseErrorKind::UniqueViolation, _) => Self::Conflict,
            Error::DatabaseError(DatabaseErrorKind::ClosedConnection, cause) => {
                Self::Unreachable(cause.message().to_owned())
            }
            other => Self::Query(other.to_string()),
        }
    }
}

impl From<serde_json::Error> for StoreError {
    fn from(error: serde_json::Error) -> Self {
        Self::Mismatch(format!("stored settings cannot be read by this version: {error}"))
    }
}

impl From<prost::DecodeError> for StoreError {
    fn from(error: prost::DecodeError) -> Self {
        Self::Mismatch(format!("a stored record cannot be read: {error}"))
    }
}
