//! Authenticates, checks and publishes incoming events.

mod admission;
mod body;
mod ingest;
mod submission;

use std::sync::Arc;

use actix_web::{
    guard,
    web::{self, Data},
};
use millrace_runtime::{Context, Intake, Routes, Service, Tasks, http::method_not_allowed};

use crate::{admission::Admission, submission::Form};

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
        let post =
            |form| move |ingestor, request, payload| ingest::post(form, ingestor, request, payload);
        let plain = web::resource(Form::Plain.route()).post(post(Form::Plain)).get(ingest::explain);
        // Management has this path's other methods.
        let typed = web::resource(Form::Typed.route()).guard(guard::Post()).to(post(Form::Typed));
        routes
            .app_data(ingestor.clone())
            .service((plain.default_service(web::to(method_not_allowed)), typed));
    })
}
