//! The tables that hold what users configure.

mod api_keys;
mod destinations;
mod pipes;
mod workspaces;

pub use pipes::PipeQuery;
pub use workspaces::Workspace;
