//! Running a set of services in one process, from start-up to a clean stop.

use std::{net::TcpListener, process::ExitCode, sync::Arc, time::Duration};

use actix_web::web::ServiceConfig;
use anyhow::{Context as _, Result, anyhow, ensure};
use clap::{Args, Command, FromArgMatches};
use futures_util::future::LocalBoxFuture;
use millrace_sinks::{Egress, EgressSettings};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::{
    Context, Health, Metrics, Settings, Tasks, config::Config, connect::connect, http::server,
    telemetry::Telemetry,
};

/// How long each service gets to finish its work after SIGTERM.
const DRAIN: Duration = Duration::from_secs(15);
/// A start-up that takes longer than this says what it waits for on `/v1/ready`.
const QUIET_START: Duration = Duration::from_secs(1);

pub type Routes = Arc<dyn Fn(&mut ServiceConfig) + Send + Sync>;

#[derive(Clone, Copy)]
pub struct Service {
    /// The binary's name, and the `service.name` of its spans.
    pub name: &'static str,
    pub about: &'static str,
    pub start: fn(Context, Tasks) -> LocalBoxFuture<'static, Result<Option<Routes>>>,
}

/// The whole `main` of a binary that runs one service of a cluster.
pub fn service_main(service: Service) -> ExitCode {
    let command = Settings::augment_args(Command::new(service.name))
        .about(service.about)
        .long_about(None)
        .version(env!("CARGO_PKG_VERSION"))
        .mut_arg("database_url", |flag| flag.required(true).help("PostgreSQL URL"))
        .mut_arg("kafka_brokers", |flag| flag.required(true).help("Kafka bootstrap servers"));
    match Settings::from_arg_matches(&command.get_matches()) {
        Ok(settings) => launch(settings, &[service]),
        Err(error) => error.exit(),
    }
}

/// Runs until SIGTERM or SIGINT. Services stop in the order given, so give them upstream first.
pub fn launch(settings: Settings, services: &[Service]) -> ExitCode {
    // Each attempt in flight holds a socket. Delivery sizes itself to whatever limit results.
    let _ = rlimit::increase_nofile_limit(1 << 16);
    let outcome = tokio::runtime::Runtime::new().map_err(Into::into).and_then(|runtime| {
        let names: Vec<_> = services.iter().map(|service| service.name).collect();
        let telemetry = Telemetry::install(settings.log_format, &names, runtime.handle())?;
        let outcome = runtime.block_on(run(Arc::new(settings), services, &telemetry));
        telemetry.flush();
        runtime.shutdown_background();
        outcome
    });
    outcome.map_or_else(
        |error| {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

async fn run(settings: Arc<Settings>, services: &[Service], telemetry: &Telemetry) -> Result<()> {
    let (shutdown, failed) = (on_signal()?, CancellationToken::new());
    let egress = Egress::new(EgressSettings {
        allowed: settings.allow_destination_cidr.clone(),
        https_only: settings.https_only,
        proxy: settings.outbound_proxy.clone(),
        response_bytes: settings.max_response_bytes,
    })
    .map_err(|error| anyhow!(error))?;
    let listener = TcpListener::bind(&settings.listen)
        .with_context(|| format!("--listen: cannot listen on {}", settings.listen))?;
    let (health, metrics) = (Health::default(), Arc::new(Metrics::default()));
    let serve = |routes| server::start(&listener, &health, &metrics, routes);

    let starting = health.pulse("process");
    let mut connecting = std::pin::pin!(shutdown.run_until_cancelled(connect(&settings, &health)));
    let connected = match tokio::time::timeout(QUIET_START, &mut connecting).await {
        Ok(connected) => connected,
        Err(_) => {
            let waiting = serve(None)?;
            let connected = connecting.await;
            waiting.stop(true).await;
            connected
        }
    };
    let Some((bus, store)) = connected.transpose()? else { return Ok(()) };

    let shared = Tasks::new(failed.clone());
    let config = Config::start(&settings, &bus, &store, &egress, &health, &shared).await?;
    shared.spawn("database check", watch_database(store.clone(), health.clone(), shared.clone()));
    let (mut running, mut routes) = (Vec::new(), Vec::new());
    for service in services {
        let context = Context {
            settings: settings.clone(),
            bus: bus.clone(),
            store: store.clone(),
            config: config.clone(),
            egress: egress.clone(),
            health: health.clone(),
            metrics: metrics.clone(),
            tracer: telemetry.tracer(service.name),
            shutdown: shutdown.clone(),
        };
        let tasks = Tasks::new(failed.clone());
        routes.extend((service.start)(context, tasks.clone()).await?);
        running.push(tasks);
    }
    let server = serve(Some(routes))?;
    starting.retire();
    tracing::info!("listening on http://{}", listener.local_addr()?);
    drop(listener);

    shutdown.run_until_cancelled(failed.cancelled()).await;
    shutdown.cancel();
    server.stop(true).await;
    for tasks in running.iter().chain([&shared]) {
        tasks.stop(DRAIN).await;
    }
    tokio::task::spawn_blocking(move || bus.close()).await?;
    ensure!(!failed.is_cancelled(), "stopped because a part failed; the log above says which");
    Ok(())
}

fn on_signal() -> Result<CancellationToken> {
    let asked = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signal, asked) = (signal(kind)?, asked.clone());
        tokio::spawn(async move {
            signal.recv().await;
            asked.cancel();
        });
    }
    Ok(asked)
}

fn watch_database(
    store: millrace_store::Store,
    health: Health,
    tasks: Tasks,
) -> impl Future<Output = Result<()>> {
    let pulse = health.pulse("database");
    async move {
        loop {
            pulse.report(&store.ping().await);
            if !tasks.rest(Duration::from_secs(1)).await {
                return Ok(());
            }
        }
    }
}
