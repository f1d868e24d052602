//! The runtime and the accept loop that the mock servers share.

use std::{net::SocketAddr, sync::LazyLock};

use anyhow::Result;
use tokio::{
    net::{TcpListener, TcpStream},
    runtime::{Builder, Runtime},
};
use tokio_util::sync::{CancellationToken, DropGuard};

use crate::host::bound_socket;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let runtime = Builder::new_multi_thread().worker_threads(2).enable_all().build();
    runtime.expect("the mock servers' runtime should start")
});

pub(crate) fn bind(address: SocketAddr) -> Result<TcpListener> {
    let _context = RUNTIME.enter();
    Ok(bound_socket(address)?.listen(4096)?)
}

/// Runs `task` in the background until `stop` is cancelled.
pub(crate) fn spawn_until(
    stop: &CancellationToken,
    task: impl Future<Output: Send> + Send + 'static,
) {
    RUNTIME.spawn(stop.clone().run_until_cancelled_owned(task));
}

/// Hands each connection to `serve`. Dropping the guard closes the listener and the connections.
pub(crate) fn listen<Served>(
    address: SocketAddr,
    serve: impl Fn(TcpStream) -> Served + Send + 'static,
) -> Result<DropGuard>
where
    Served: Future<Output = Result<()>> + Send + 'static,
{
    let (listener, stop) = (bind(address)?, CancellationToken::new());
    let guard = stop.clone().drop_guard();
    spawn_until(&stop.clone(), async move {
        loop {
            if let Ok((stream, _)) = listener.accept().await {
                let _ = stream.set_nodelay(true);
                // A connection's error is the peer going away, which tests cause on purpose.
                spawn_until(&stop, serve(stream));
            }
        }
    });
    Ok(guard)
}
