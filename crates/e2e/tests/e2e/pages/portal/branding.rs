//! `/v1/branding`, and what the portal makes of it.

use super::{Customer, MARKUP, MARKUP_AS_TEXT, PNG};
use crate::{pages::Visitor, support::*};

tests! {
    both: [branding_is_checked_served_and_kept_to_its_workspace],
    embedded: [customers_are_not_shown_the_name_default],
}

/// `wOF2` and two zeros: only the start of a file is read.
const FONT: &str = "data:font/woff2;base64,d09GMgAA";

fn branding_is_checked_served_and_kept_to_its_workspace(mode: Mode) {
    let api = workspace(mode);
    let portal = Customer::new(&api, "own").enter(json!({}));
    let too_large = format!("data:image/png;base64,iVBORw0K{}", "AAAA".repeat(90_000));
    for (field, value) in [
        ("branding_name", " "),
        ("branding_color", "red"),
        ("branding_color", "#+12345"),
        ("branding_color", "#123456;}body{display:none"),
        ("branding_font", "a\";}body{display:none}"),
        ("branding_font", "</style>"),
        ("branding_logo", "/logo.png"),
        ("branding_logo", "javascript:alert(1)"),
        // `<svg/>`, whatever it claims to be.
        ("branding_logo", "data:image/png;base64,PHN2Zy8+"),
        ("branding_logo", &too_large),
        ("branding_font_file", PNG),
        ("branding_colour", "#123456"),
    ] {
        api.patch("/v1/branding", json!({field: value})).expect_invalid(field);
    }
    assert!(portal.page("").contains("<span>workspace_"), "the workspace's name is the default");

    let look = json!({"branding_name": MARKUP, "branding_logo": PNG, "branding_font_file": FONT});
    api.patch("/v1/branding", look.clone()).expect(200);
    let (owner, form) = (Visitor::signed_in(&api), "/dashboard/branding");
    owner.post(form, &[("branding_color", "red")]).expect(400);
    owner.submit(form, &[("branding_name", MARKUP), ("branding_color", "#FFD400")]);
    assert_fields(&api.get("/v1/branding").expect(200), look);
    assert_eq!(workspace(mode).get("/v1/branding").expect(200)["branding_name"], Value::Null);

    let answer = portal.get("");
    let page = answer.text();
    assert!(page.contains(MARKUP_AS_TEXT) && !page.contains(MARKUP) && page.contains("#ffd400"));
    assert!(!page.contains("//"), "the page names another site: {page}");
    assert_mentions(answer.header("content-security-policy").unwrap(), "font-src 'self'");
    let edition = page.split("/portal/brand/").nth(1).unwrap().split('/').next().unwrap();
    let file = |part: &str| portal.visitor.get(&format!("/portal/brand/{edition}/{part}"));
    assert_eq!(file("logo").header("content-type"), Some("image/png"));
    assert_eq!(&file("font").body[..], b"wOF2\0\0");
    assert_mentions(file("font.css").text(), "url(font)");

    api.delete("/v1/branding").expect(204);
    file("logo").expect(404);
    assert!(!portal.page("").contains("/portal/brand/"));
}

fn customers_are_not_shown_the_name_default(mode: Mode) {
    let millrace = own(setup(mode));
    let api = millrace.api();
    let portal = Customer::new(&api, "own").enter(json!({}));
    let page = portal.page("");
    assert_mentions(&page, "<span>Webhooks</span>");
    assert_mentions(&page, "Where your provider sends");

    api.patch("/v1/branding", json!({"branding_name": "Acme"})).expect(200);
    assert_mentions(&portal.page(""), "Where Acme sends");
}
