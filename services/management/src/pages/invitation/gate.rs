//! The email gate's two steps: an address, and then the code that was mailed to it.

use actix_web::{HttpRequest, HttpResponse, web::Payload};
use maud::html;
use millrace_runtime::http::{ApiError, ApiResult};

use super::{Guest, complaint, status_of};
use crate::{
    api::App,
    ops::invitations::{
        gate::{self, CODE_DIGITS, CODE_LIFE, CODES_AN_HOUR, TRIES_A_CODE},
        path_of,
    },
    pages::kit::{self, Field, Form},
};

pub(super) fn ask_email(guest: &Guest, email: &str, error: Option<&ApiError>) -> HttpResponse {
    let (title, problem) = ("Confirm your email address", complaint(error, "email", "This"));
    let about =
        format!("This invitation from {} is for certain people only.", guest.brand.sender());
    let field = Field::new("email", "Email address")
        .hint("Use the address that was invited. A code will be sent to it.")
        .value(email)
        .error(problem.as_deref());
    let body = html! {
        (kit::heading(title, about, ""))
        form.panel.stack method="post" action=(guest.path("/code")) {
            (field.required().autofocus().input("email"))
            div.row { button.primary { "Send me a code" } }
        }
    };
    guest.page(status_of(error), title, body)
}

fn ask_code(guest: &Guest, email: &str, error: Option<&ApiError>) -> HttpResponse {
    let (title, problem) = ("Enter your code", complaint(error, "code", "The code"));
    let about = html! { "If " strong { (email) } " was invited, a code is on its way there." };
    let hint = format!(
        "It has {CODE_DIGITS} digits, and is good for {} minutes and {TRIES_A_CODE} tries. \
         At most {CODES_AN_HOUR} are sent in an hour, and only the latest works.",
        CODE_LIFE.as_secs() / 60
    );
    let field = Field::new("code", "Code").hint(&hint).error(problem.as_deref());
    let body = html! {
        (kit::heading(title, about, ""))
        form.panel.stack method="post" action=(guest.path("/verify")) {
            input type="hidden" name="email" value=(email);
            (field.required().autofocus().input("text"))
            div.row {
                button.primary { "Continue" }
                button formaction=(guest.path("/code")) formnovalidate { "Send a new code" }
                a.button.quiet href=(guest.path("")) { "Use another address" }
            }
        }
    };
    guest.page(status_of(error), title, body)
}

pub(super) async fn send_code(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let guest = Guest::of(&app, &request).await?;
    let form = Form::read_anonymous(&request, body).await?;
    let page = match gate::read_email(form.get("email")) {
        Ok(email) => (gate::send_code(&app, guest.visit.clone(), email.clone()).await)
            .map(|()| ask_code(&guest, &email, None)),
        Err(error) => Ok(ask_email(&guest, form.get("email"), Some(&error))),
    };
    guest.or_ended(page)
}

pub(super) async fn verify(app: App, request: HttpRequest, body: Payload) -> ApiResult {
    let guest = Guest::of(&app, &request).await?;
    let form = Form::read_anonymous(&request, body).await?;
    let email = gate::read_email(form.get("email"))?;
    match gate::verify(&app, guest.visit.clone(), email.clone(), form.get("code")).await {
        Ok(token) => Ok(kit::redirect(&path_of(&token))),
        Err(error) if error.errors.is_some() => Ok(ask_code(&guest, &email, Some(&error))),
        Err(error) => guest.or_ended(Err(error)),
    }
}
