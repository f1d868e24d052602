//! Authenticates, checks and publishes incoming events.

mod admission;
pub mod body;
mod ingest;
mod submission;

use std::sync::Arc;

use actix_web::web::{self, Data};
use millrace_runtime::{Context, Intake, Routes, Service, Tasks, http::method_not_allowed};

use crate::admission::Admission;

pub const SERVICE: Service = Service {
    name: "millrace-ingestor",
    about: "Takes events in over HTTP and makes them durable",
    start: |context, tasks| Box::pin(async move { Ok(Some(start(context, &tasks))) }),
};

struct Ingestor {
    context: Context,
    intake: Intake,
    admission: Admission,
}

fn start(context: Context, tasks: &Tasks) -> Routes {
    let (intake, admission) = (Intake::start(&context, tasks), Admission::default());
    let ingestor = Data::new(Ingestor { context, intake, admission });
    Arc::new(move |routes| {
        routes.app_data(ingestor.clone()).service(
            web::resource(ingest::ROUTE)
                .post(ingest::post)
                .get(ingest::explain)
                .default_service(web::to(method_not_allowed)),
        );
    })
}
