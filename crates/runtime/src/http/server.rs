//! The HTTP server, and the routes that every service has.

use std::{net::TcpListener, sync::Arc, time::Duration};

use actix_web::{
    App, HttpRequest, HttpResponse, HttpServer,
    dev::{ServerHandle, Service as _},
    http::StatusCode,
    web::{self, Data},
};
use anyhow::Result;
use futures_util::TryFutureExt;
use millrace_core::Timestamp;
use serde_json::json;

use super::{ApiError, ApiResult, RequestId};
use crate::{Health, Metrics, Routes};

/// `routes` is `None` while the process waits for its broker or database.
pub(crate) fn start(
    listener: &TcpListener,
    health: &Health,
    metrics: &Arc<Metrics>,
    routes: Option<Vec<Routes>>,
) -> Result<ServerHandle> {
    let (health, metrics) = (Data::new(health.clone()), Data::from(metrics.clone()));
    let only_probes = routes.as_ref().is_none_or(Vec::is_empty);
    let app = move || {
        let mut app = App::new()
            .app_data(health.clone())
            .app_data(metrics.clone())
            .wrap_fn(|request, service| {
                service.call(request).map_ok(|mut response| {
                    if !response.headers().contains_key(RequestId::HEADER) {
                        let id = RequestId::generate().header_value();
                        response.headers_mut().insert(RequestId::HEADER, id);
                    }
                    response
                })
            })
            .route("/v1/health", web::get().to(alive))
            .route("/v1/ready", web::get().to(ready))
            .route("/metrics", web::get().to(scrape));
        for routes in routes.iter().flatten() {
            app = app.configure(|config| routes(config));
        }
        app.default_service(if routes.is_some() { web::to(no_route) } else { web::to(ready) })
    };
    let mut server = HttpServer::new(app)
        .disable_signals()
        .keep_alive(Duration::from_secs(75))
        .client_request_timeout(Duration::from_secs(10))
        .tcp_nodelay(true)
        .shutdown_timeout(if only_probes { 0 } else { 12 });
    if only_probes {
        server = server.workers(1);
    }
    let server = server.listen(listener.try_clone()?)?.run();
    let handle = server.handle();
    tokio::spawn(server);
    Ok(handle)
}

async fn alive() -> HttpResponse {
    HttpResponse::Ok().json(json!({"status": "ok", "timestamp": Timestamp::now()}))
}

async fn ready(health: Data<Health>) -> ApiResult {
    health.faults().into_result().map_err(|faults| ApiError {
        errors: Some(faults.clone()),
        ..ApiError::unavailable("not_ready", format!("Not ready: {faults}"))
    })?;
    Ok(HttpResponse::Ok().json(json!({"status": "ready"})))
}

async fn scrape(metrics: Data<Metrics>) -> HttpResponse {
    let format = "application/openmetrics-text; version=1.0.0; charset=utf-8";
    HttpResponse::Ok().content_type(format).body(metrics.render())
}

async fn no_route(request: HttpRequest) -> ApiResult {
    Err(ApiError::not_found(
        "not_found",
        format!("There is no route {} {}", request.method(), request.path()),
    ))
}

/// The default handler of a resource.
pub async fn method_not_allowed(request: HttpRequest) -> ApiResult {
    let message = format!("{} does not take {}", request.path(), request.method());
    Err(ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "method_not_allowed", message))
}
