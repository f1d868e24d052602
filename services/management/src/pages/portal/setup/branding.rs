//! `/dashboard/branding`.

use maud::{Markup, html};
use millrace_core::{FieldErrors, model::Branding};
use millrace_runtime::http::{ApiError, ApiResult};
use serde_json::Value;

use crate::{
    api::{App, access::WorkspaceCaller},
    ops::{self, audit, fields::Fields},
    pages::{
        dashboard::{Section, Session},
        kit::{self, Field, Form},
        portal::{Brand, SCRIPT, STYLES, layout::refusing},
    },
};

const NAME: &str = "branding_name";
const COLOR: &str = "branding_color";
const FONT: &str = "branding_font";
const LOGO: &str = "branding_logo";
const FONT_FILE: &str = "branding_font_file";

pub(super) async fn show(app: App, _: WorkspaceCaller, session: Session) -> ApiResult {
    page(&app, &session, None).await
}

pub(super) async fn save(
    app: App,
    WorkspaceCaller(key): WorkspaceCaller,
    session: Session,
    form: Form,
) -> ApiResult {
    let mut fields: Fields = [NAME, COLOR, FONT]
        .into_iter()
        .map(|name| (name.to_owned(), form.filled(name).into()))
        .collect();
    for name in [LOGO, FONT_FILE] {
        let removed = form.all("remove").any(|removed| removed == name).then_some(Value::Null);
        fields
            .extend(form.filled(name).map(Value::from).or(removed).map(|it| (name.to_owned(), it)));
    }
    audit::given(&fields);
    match app.change(move |db, _| ops::branding::update(db, key.workspace, fields)).await {
        Ok(_) => Ok(session
            .done(&Section::Branding.url(), "Saved. Open portals show it on their next page.")),
        Err(error) if error.errors.is_some() => page(&app, &session, Some((&form, &error))).await,
        Err(error) => Err(error),
    }
}

async fn page(app: &App, session: &Session, refused: Option<(&Form, &ApiError)>) -> ApiResult {
    let workspace = session.workspace.id;
    let read = app
        .context
        .store
        .read(move |db| ApiResult::Ok((db.branding(workspace)?, Brand::of(db, workspace)?)));
    let (saved, brand) = read.await?;
    let Branding {
        branding_name,
        branding_color,
        branding_font,
        branding_logo,
        branding_font_file,
    } = &saved;
    let errors = refused.and_then(|(_, error)| error.errors.clone()).unwrap_or_default();
    let [name, color, font] =
        [(NAME, branding_name), (COLOR, branding_color), (FONT, branding_font)].map(
            |(name, saved)| {
                refused.map_or(saved.as_deref().unwrap_or_default(), |(form, _)| form.get(name))
            },
        );
    let sent = |name| refused.map_or("", |(form, _)| form.get(name));
    let logo = Upload {
        name: LOGO,
        label: "Logo",
        accept: "image/png,image/jpeg,image/gif,image/webp",
        is_saved: branding_logo.is_some(),
        hint: "PNG, JPEG, GIF or WebP, up to 256 KiB. Shown 28 pixels high, on light and dark.",
    };
    let font_file = Upload {
        name: FONT_FILE,
        label: "Font file",
        accept: ".woff2,.woff",
        is_saved: branding_font_file.is_some(),
        hint: "WOFF2 or WOFF, up to 256 KiB. It takes the place of the font above.",
    };
    let form = html! {
        form method="post" action=(Section::Branding.url()) {
            (session.csrf)
            fieldset.stack disabled[!session.can_change()] {
                (Field::new(NAME, "Name").value(name).placeholder(brand.name())
                    .errors(&errors).input("text"))
                div.swatched {
                    (Field::new(COLOR, "Colour").value(color).placeholder("#0b7285").errors(&errors)
                        .hint("For buttons and links. Text is kept readable on any colour.")
                        .input("text"))
                    input.scripted type="color" data-swatch=(COLOR) aria-label="Pick a colour";
                }
                (logo.render(sent(LOGO), &errors))
                (Field::new(FONT, "Font").value(font).placeholder("Georgia").errors(&errors)
                    .hint("A family that visitors' devices have. Nothing is loaded from elsewhere.")
                    .input("text"))
                (font_file.render(sent(FONT_FILE), &errors))
                @if session.can_change() { div { button.primary { "Save" } } }
            }
        }
    };
    let preview = match brand.address_of("preview", |_| true) {
        Some(address) => html! { iframe.preview src=(address) title="The portal's look" {} },
        None => kit::empty("The plain look", "Save a name, a colour or a logo to see it here."),
    };
    let page = session.page(Section::Branding, "Branding").asset(&STYLES).asset(&SCRIPT);
    let page = page.about("How the portal, inboxes and invitations look to your customers.");
    let content =
        html! { div.columns { (kit::card("Look", form)) (kit::card("Preview", preview)) } };
    Ok(refusing(refused.map(|(_, error)| error), page.respond(content)))
}

/// A file, which the script reads into a `data:` URL. Without scripts, that URL is pasted.
struct Upload {
    name: &'static str,
    label: &'static str,
    hint: &'static str,
    accept: &'static str,
    is_saved: bool,
}

impl Upload {
    fn render(&self, sent: &str, errors: &FieldErrors) -> Markup {
        let (id, error) = (format!("file-{}", self.name), errors.get(self.name));
        html! {
            div.field {
                label for=(id) { (self.label) }
                input.scripted id=(id) type="file" accept=(self.accept) data-upload=(self.name)
                    aria-invalid=[error.map(|_| "true")];
                input.unscripted name=(self.name) value=[error.is_none().then_some(sent)]
                    placeholder="data:…;base64,…" aria-label={ (self.label) " as a data URL" };
                @if let Some(error) = error { p.error { (error) } }
                p.hint { (self.hint) }
                @if self.is_saved {
                    label.option {
                        input type="checkbox" name="remove" value=(self.name); span {
                            "Remove the saved one"
                        }
                    }
                }
            }
        }
    }
}
