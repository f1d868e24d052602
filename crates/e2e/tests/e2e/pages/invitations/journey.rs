//! In Chromium, from a mailed invitation to a recovered failure; and the dashboard's forms.

use super::*;
use crate::{pages::browse, support::mail::SERVER};

tests! {
    both: [
        a_customer_goes_from_a_mailed_invitation_to_a_recovered_failure,
        the_dashboard_makes_and_ends_invitations_for_those_who_may,
    ],
}

fn a_customer_goes_from_a_mailed_invitation_to_a_recovered_failure(mode: Mode) {
    let millrace = own(SERVER.serve(setup(mode).in_one_process(), "hush-password"));
    let (api, email) = (millrace.api(), format!("{mode:?}@journey.test").to_lowercase());
    let receiver = Receiver::answering(|hook| match hook.header("authorization") {
        Some("Bearer renewed") => Reply::ok(),
        _ => Reply::status(410).body(MARKUP),
    });
    let pipe = api.pipe(json!({"pipe_name": "globex"}));
    let destination = pipe.destination(
        &receiver.url(),
        json!({
            "destination_name": "Orders",
            "destination_portal_visible": true,
            "destination_config": {"auth": {"type": "bearer", "token": "lapsed"}},
        }),
    );
    let failed = pipe.send_all(numbered(3));
    pipe.await_ledger(Ledger { dead: 3, ..Ledger::routed(3) });
    destination.await_state("disabled");

    let input = json!({"email": email, "mails": SERVER.mails, "markup": MARKUP});
    browse("invitations/journey.mjs", &api, input);

    let accepted = || {
        distinct(receiver.hooks().iter().filter(|it| it.accepted()).map(|it| it.id().to_owned()))
    };
    eventually("the failed events", accepted, |ids| failed.iter().all(|id| ids.contains(id)));
    destination.await_state("healthy");
    eventually("no dead letters", || pipe.dead_letters(), Vec::is_empty);
}

fn the_dashboard_makes_and_ends_invitations_for_those_who_may(mode: Mode) {
    const NEW: &str = "/dashboard/invitations/new";
    let api = workspace(mode);
    let (pipe, owner) = (api.pipe(json!({})), Visitor::signed_in(&api));
    assert_page(&owner.get("/dashboard/invitations"), 200, "No invitations yet");
    assert_page(&owner.get(&format!("{NEW}?pipe_id={}", pipe.id)), 200, "--smtp-url");
    let create = |visitor: &Visitor, uses| {
        let more = r#"{"destination_config": {"auth_header": "hush"}}"#;
        visitor.post(
            NEW,
            &[
                ("pipe_id", &pipe.id),
                ("invitation_name", MARKUP),
                ("invitation_message", MARKUP),
                ("invitation_max_uses", uses),
                ("destination_type", "destination_http_endpoint"),
                ("url", "https://example.test/hook"),
                ("invitation_prefill", more),
            ],
        )
    };
    let refusal = create(&owner, "0");
    refusal.expect(400);
    assert_mentions(refusal.text(), "must be at least 1");
    let created = create(&owner, "2");
    assert_page(&created, 200, "not shown again");
    let link = link_in(created.text());
    assert_page(&Visitor::new(&api).get(&link), 200, "https://example.test/hook");
    let stored = api.list("/v1/invitations", "invitations", &[]).remove(0);
    assert_fields(&stored, json!({"invitation_name": MARKUP, "invitation_max_uses": 2}));
    let page = format!("/dashboard/invitations/{}", text(&stored["invitation_id"]));
    assert_page(&owner.get("/dashboard/invitations"), 200, "0 of 2");
    assert_page(&owner.get(&page), 200, "[redacted]");

    let signed_in_with = |key: Value| Visitor::signed_in(&api.new_key(key).1);
    for (visitor, reading, changing) in [
        (signed_in_with(json!({"api_key_scope": "read"})), 200, 403),
        (signed_in_with(json!({"api_key_pipe_ids": [pipe.id]})), 403, 403),
        (Visitor::signed_in(&workspace(mode)), 404, 404),
    ] {
        visitor.get(&page).expect(reading);
        for action in ["send", "revoke", "delete"] {
            visitor.post(&format!("{page}/{action}"), &[]).expect(changing);
        }
        assert!(!create(&visitor, "1").text().contains("/invite/"));
    }
    assert_eq!(api.list("/v1/invitations", "invitations", &[]), [stored]);
    assert_mentions(&owner.submit(&format!("{page}/revoke"), &[]), "Revoked.");
    Visitor::new(&api).get(&link).expect(410);
    assert_mentions(&owner.submit(&format!("{page}/delete"), &[]), "No invitations yet");
}
