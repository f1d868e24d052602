//! Name look-ups that one slow name server cannot hold up for everyone.
//!
//! The system's resolver blocks and cannot be cancelled, so a look-up runs on a thread of its own
//! and not in tokio's blocking pool. A name has one look-up at a time, and names that were slow
//! last time wait in a queue apart.

use std::{
    convert::Infallible,
    io,
    net::{IpAddr, ToSocketAddrs},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use parking_lot::Mutex;
use quick_cache::sync::Cache;
use tokio::{
    sync::{Semaphore, oneshot},
    time::timeout,
};
use url::Host;

use super::ConnectError;

const MAX_NAMES: usize = 20_000;
const MAX_LOOKUPS: usize = 128;
const MAX_SLOW_LOOKUPS: usize = 32;
const SLOW: Duration = Duration::from_secs(1);
const ADDRESSES_FRESH: Duration = Duration::from_secs(10);
const FAILURE_FRESH: Duration = Duration::from_secs(2);
/// Addresses up to this old stand in when a new look-up takes longer than `REFRESH_WAIT`.
const ADDRESSES_USABLE: Duration = Duration::from_secs(300);
const REFRESH_WAIT: Duration = Duration::from_millis(250);

type Lookup = dyn Fn(&str) -> io::Result<Vec<IpAddr>> + Send + Sync;
type Outcome = Result<Arc<[IpAddr]>, Arc<str>>;

pub struct Resolver {
    lookup: Arc<Lookup>,
    names: Cache<String, Arc<Name>>,
    threads: Arc<Semaphore>,
    threads_for_slow_names: Arc<Semaphore>,
}

#[derive(Default)]
struct Name {
    last: Mutex<Option<Answer>>,
    /// Held by the look-up's thread, so that it outlasts a caller who gives up.
    turn: Arc<tokio::sync::Mutex<()>>,
}

#[derive(Clone)]
struct Answer {
    outcome: Outcome,
    at: Instant,
    slow: bool,
}

impl Answer {
    fn is_fresh(&self) -> bool {
        self.at.elapsed() < if self.outcome.is_ok() { ADDRESSES_FRESH } else { FAILURE_FRESH }
    }
}

impl Resolver {
    pub fn system() -> Self {
        Self::new(Arc::new(|name| Ok((name, 0).to_socket_addrs()?.map(|at| at.ip()).collect())))
    }

    fn new(lookup: Arc<Lookup>) -> Self {
        Self {
            lookup,
            names: Cache::new(MAX_NAMES),
            threads: Arc::new(Semaphore::new(MAX_LOOKUPS)),
            threads_for_slow_names: Arc::new(Semaphore::new(MAX_SLOW_LOOKUPS)),
        }
    }

    pub async fn resolve(&self, host: &Host) -> Result<Arc<[IpAddr]>, ConnectError> {
        match host {
            Host::Domain(name) => self.resolve_name(name).await.map_err(ConnectError::Lookup),
            Host::Ipv4(address) => Ok(Arc::new([IpAddr::V4(*address)])),
            Host::Ipv6(address) => Ok(Arc::new([IpAddr::V6(*address)])),
        }
    }

    async fn resolve_name(&self, text: &str) -> Outcome {
        let Ok(name) = self.names.get_or_insert_with(text, || Ok::<_, Infallible>(Arc::default()));
        let last = name.last.lock().clone();
        match last {
            Some(last) if last.is_fresh() => last.outcome,
            Some(last) if last.outcome.is_ok() && last.at.elapsed() < ADDRESSES_USABLE => {
                timeout(REFRESH_WAIT, self.refresh(text, name)).await.unwrap_or(last.outcome)
            }
            _ => self.refresh(text, name).await,
        }
    }

    async fn refresh(&self, text: &str, name: Arc<Name>) -> Outcome {
        let turn = Arc::clone(&name.turn).lock_owned().await;
        let last = name.last.lock().clone();
        let threads = match last {
            Some(last) if last.is_fresh() => return last.outcome,
            Some(last) if last.slow => &self.threads_for_slow_names,
            _ => &self.threads,
        };
        let permit = Arc::clone(threads).acquire_owned().await;
        let (sender, receiver) = oneshot::channel();
        let (lookup, text) = (Arc::clone(&self.lookup), text.to_owned());
        let look_up = move || {
            let started = Instant::now();
            let outcome = tidy(lookup(&text));
            let slow = started.elapsed() > SLOW;
            *name.last.lock() = Some(Answer { outcome: outcome.clone(), at: Instant::now(), slow });
            drop((turn, permit));
            let _ = sender.send(outcome);
        };
        let spawned = thread::Builder::new().name("dns".to_owned()).spawn(look_up);
        spawned.map_err(|error| format!("no thread for the look-up: {error}"))?;
        receiver.await.unwrap_or_else(|_| Err("the look-up stopped".into()))
    }
}

fn tidy(result: io::Result<Vec<IpAddr>>) -> Outcome {
    match result {
        Ok(addresses) if addresses.is_empty() => Err("it has no address".into()),
        Ok(addresses) => Ok(addresses.into()),
        Err(error) => {
            let text = error.to_string();
            Err(text.trim_start_matches("failed to lookup address information: ").into())
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{net::Ipv4Addr, sync::mpsc};

    use futures_util::{FutureExt, future::join_all};

    use super::*;

    const ADDRESS: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);

    /// Names that start with `slow` hang until the sender is dropped.
    fn resolver() -> (Resolver, Arc<Mutex<Vec<String>>>, mpsc::Sender<()>) {
        let asked = Arc::<Mutex<Vec<String>>>::default();
        let (release, held) = mpsc::channel();
        let (log, held) = (Arc::clone(&asked), Mutex::new(held));
        let resolver = Resolver::new(Arc::new(move |name| {
            log.lock().push(name.to_owned());
            if name.starts_with("slow") {
                let _ = held.lock().recv();
            }
            if name == "missing" {
                Err(io::Error::other("no such name"))
            } else {
                Ok(vec![ADDRESS])
            }
        }));
        (resolver, asked, release)
    }

    fn remember(resolver: &Resolver, name: &str, outcome: Outcome, slow: bool) {
        let last = Mutex::new(Some(Answer { outcome, at: Instant::now() - ADDRESSES_FRESH, slow }));
        resolver.names.insert(name.to_owned(), Arc::new(Name { last, ..Name::default() }));
    }

    #[tokio::test]
    async fn a_hanging_name_takes_one_thread_however_many_ask_or_give_up() {
        let (resolver, asked, release) = resolver();
        for _ in 0..2 * MAX_LOOKUPS {
            assert!(resolver.resolve_name("slow").now_or_never().is_none());
        }
        assert_eq!(*resolver.resolve_name("quick").await.unwrap(), [ADDRESS]);
        drop(release);
        let answers = join_all((0..10).map(|_| resolver.resolve_name("slow"))).await;
        assert!(answers.iter().all(Result::is_ok));
        assert_eq!(asked.lock().len(), 2);
    }

    #[tokio::test]
    async fn many_names_known_to_be_slow_leave_room_for_others() {
        let (resolver, _, _release) = resolver();
        for name in (0..2 * MAX_LOOKUPS).map(|number| format!("slow{number}")) {
            remember(&resolver, &name, Err("timed out".into()), true);
            assert!(resolver.resolve_name(&name).now_or_never().is_none());
        }
        assert_eq!(resolver.threads.available_permits(), MAX_LOOKUPS);
        assert!(resolver.resolve_name("quick").await.is_ok());
    }

    #[tokio::test]
    async fn old_addresses_are_replaced_unless_the_look_up_hangs() {
        let (resolver, _, _release) = resolver();
        let old: IpAddr = "127.0.0.9".parse().unwrap();
        remember(&resolver, "slow", Ok(Arc::new([old])), false);
        assert_eq!(*resolver.resolve_name("slow").await.unwrap(), [old]);
        remember(&resolver, "quick", Ok(Arc::new([old])), false);
        while *resolver.resolve_name("quick").await.unwrap() != [ADDRESS] {}
    }

    #[tokio::test]
    async fn a_failure_names_its_cause() {
        let (resolver, _, _release) = resolver();
        let error = resolver.resolve(&Host::Domain("missing".to_owned())).await.unwrap_err();
        assert_eq!(error.to_string(), "the host name did not resolve: no such name");
    }
}
