//! Where a visit ends: in the portal, with thanks, or at an invitation that is over.

use actix_web::{HttpResponse, http::StatusCode};
use maud::html;
use millrace_runtime::http::{ApiError, ApiResult};

use super::Guest;
use crate::{
    ops::{destinations::sink_config, invitations::redeem::Redeemed},
    pages::{
        kit::{self, Icon, Tone},
        portal,
    },
};

pub(super) fn ended(guest: &Guest, error: &ApiError) -> HttpResponse {
    let body = html! {
        div.empty {
            (Icon::Mail)
            h1 { (error.message) }
            p { "If you still need it, ask " (guest.brand.sender()) " for a new one." }
        }
    };
    guest.page(error.status, &error.message, body)
}

pub(super) fn redeemed(guest: &Guest, redeemed: Redeemed) -> ApiResult {
    let Redeemed { destination, portal_token, has_own_secret, recovery } = redeemed;
    let invitation = &guest.visit.invitation;
    if let (Some(token), None | Some(Ok(()))) = (&portal_token, &recovery) {
        return Ok(portal::enter(token, Some(destination.id)));
    }
    let secret = sink_config(&destination)?.secret().filter(|_| has_own_secret);
    let (title, name) = ("All set", guest.brand.sender_capitalised());
    let body = html! {
        div.empty {
            (Icon::Check)
            h1 { (title) }
            p {
                @if invitation.destination.is_some() { "Your changes are saved. " }
                @else { (name) " sends you new events from now on. " }
                @if let Some(Ok(())) = &recovery { "The events that failed are being sent again." }
            }
            @if let Some(token) = &portal_token {
                a.button.primary href=(portal::link(token, Some(destination.id))) { "Open the portal" }
            }
        }
        @if let Some(Err(error)) = &recovery {
            (kit::notice(Tone::Warn, html! {
                "The events that failed were not sent again. " (error.message)
            }))
        }
        @if let Some(view) = secret {
            (kit::card("Signing secret", html! {
                p { "Verify each webhook's signature with this. Copy it now: it is not shown again." }
                (kit::code(&view.secret))
            }))
        }
    };
    Ok(guest.page(StatusCode::OK, title, body))
}
