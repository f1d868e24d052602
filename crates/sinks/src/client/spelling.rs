//! Sends header names in the letter case that the user wrote.
//!
//! hyper writes names in lower case, unless a request carries the spellings that it recorded while
//! parsing another message. That serves proxies, and the record's type is private. So hyper is
//! given, once and in memory, a response with these names, and its extensions go on each request.

use hyper::{client::conn::http1, http::Extensions};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, duplex},
    sync::OnceCell,
};

use super::{Request, connection::Connection};

pub struct Spelling {
    /// A header line for each name that is not all lower case.
    lines: String,
    recorded: OnceCell<Option<Extensions>>,
}

impl Spelling {
    /// The names must be valid header names.
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        let capitalised = names.filter(|name| name.bytes().any(|byte| byte.is_ascii_uppercase()));
        let lines = capitalised.flat_map(|name| [name, ": x\r\n"]).collect();
        Self { lines, recorded: OnceCell::new() }
    }

    /// What to copy into a request's extensions, if anything.
    pub async fn extensions(&self) -> Option<&Extensions> {
        if self.lines.is_empty() {
            return None;
        }
        self.recorded.get_or_init(|| Box::pin(self.record())).await.as_ref()
    }

    async fn record(&self) -> Option<Extensions> {
        let head = format!("HTTP/1.1 204 No Content\r\n{}\r\n", self.lines);
        let (near, mut far) = duplex(head.len().max(64));
        let mut options = http1::Builder::new();
        options.preserve_header_case(true);
        let mut connection = Connection::open_with(&options, near).await.ok()?;
        let answer = async {
            // hyper rejects a response that comes before its request.
            far.read_u8().await?;
            far.write_all(head.as_bytes()).await
        };
        let (response, _) = tokio::join!(connection.send(Request::default()), answer);
        Some(response.ok()?.into_parts().0.extensions)
    }
}
