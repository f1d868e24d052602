//! A service's background work, which stops together.

use std::{sync::Arc, time::Duration};

use anyhow::Result;
use parking_lot::Mutex;
use tokio::{runtime::Handle, sync::oneshot};
use tokio_util::sync::CancellationToken;

/// A task that fails or panics ends the process: half a service is worse than a restart.
#[derive(Clone)]
pub struct Tasks {
    stop: CancellationToken,
    failed: CancellationToken,
    running: Arc<Mutex<Vec<oneshot::Receiver<()>>>>,
    runtime: Handle,
}

impl Tasks {
    pub(crate) fn new(failed: CancellationToken) -> Self {
        Self {
            stop: CancellationToken::new(),
            failed,
            running: Arc::default(),
            runtime: Handle::current(),
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub async fn stopping(&self) {
        self.stop.cancelled().await;
    }

    /// Sleeps, and says whether to go on afterwards.
    pub async fn rest(&self, time: Duration) -> bool {
        tokio::time::timeout(time, self.stopping()).await.is_err()
    }

    /// Waits for a future from one of [`Self::thread`]'s threads.
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    pub fn spawn(
        &self,
        name: &'static str,
        work: impl Future<Output = Result<()>> + Send + 'static,
    ) {
        let finish = self.watch(name);
        self.runtime.spawn(async move { finish(work.await) });
    }

    /// For work that blocks. The thread may spawn onto the runtime.
    pub fn thread(
        &self,
        name: &'static str,
        work: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> Result<()> {
        let (finish, runtime) = (self.watch(name), self.runtime.clone());
        std::thread::Builder::new().name(name.to_owned()).spawn(move || {
            let _entered = runtime.enter();
            finish(work());
        })?;
        Ok(())
    }

    /// Asks every task to stop, and waits up to `patience` for them.
    pub(crate) async fn stop(&self, patience: Duration) {
        self.stop.cancel();
        let running = std::mem::take(&mut *self.running.lock());
        let all = futures_util::future::join_all(running);
        if tokio::time::timeout(patience, all).await.is_err() {
            tracing::warn!(
                "stopping without waiting for unfinished work, which will be done again"
            );
        }
    }

    /// A panic drops the returned function uncalled, which also marks the failure.
    fn watch(&self, name: &'static str) -> impl FnOnce(Result<()>) + Send + use<> {
        let (done, running) = oneshot::channel();
        self.running.lock().push(running);
        let failure = self.failed.clone().drop_guard();
        move |result| {
            match result {
                Ok(()) => drop(failure.disarm()),
                Err(error) => tracing::error!("{name} failed: {error:#}"),
            }
            let _ = done.send(());
        }
    }
}
