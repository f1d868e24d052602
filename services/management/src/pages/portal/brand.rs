//! A workspace's name, logo, colour and font, and the shell that pages for its customers have.

use actix_web::{
    HttpResponse,
    http::{StatusCode, header},
    web::Path,
};
use maud::{Markup, html};
use millrace_core::{
    WorkspaceId,
    model::{DataFile, read_color},
};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::{BrandFile, Db, Look};

use super::{ROOT, SCRIPT, STYLES};
use crate::{
    api::App,
    ops::workspaces::DEFAULT_NAME,
    pages::kit::{self, Document, Field, Scheme, Theme, Tone},
};

const UPLOADED_FONT: &str = "Portal Font";
/// Heads the pages of a workspace that nobody has named.
const UNNAMED: &str = "Webhooks";

#[derive(Clone, Default)]
pub(crate) struct Brand {
    name: String,
    is_named: bool,
    look: Option<Look>,
    pub(super) scheme: Option<Scheme>,
}

impl Brand {
    pub(crate) fn of(db: &mut Db, workspace: WorkspaceId) -> ApiResult<Self> {
        let look = db.look_of(workspace)?;
        let name = match look.as_ref().and_then(|look| look.name.clone()) {
            Some(name) => Some(name),
            None => db.workspace(workspace)?.map(|it| it.name).filter(|name| name != DEFAULT_NAME),
        };
        let is_named = name.is_some();
        Ok(Self { name: name.unwrap_or_else(|| UNNAMED.to_owned()), is_named, look, scheme: None })
    }

    /// What heads a page.
    pub(super) fn name(&self) -> &str {
        &self.name
    }

    /// Who sends the events, within a sentence.
    pub(crate) fn sender(&self) -> &str {
        if self.is_named { &self.name } else { "your provider" }
    }

    /// The same, at the start of one.
    pub(crate) fn sender_capitalised(&self) -> &str {
        if self.is_named { &self.name } else { "Your provider" }
    }

    /// A page in a narrow column, without navigation.
    pub(crate) fn page(&self, status: StatusCode, title: &str, body: Markup) -> HttpResponse {
        self.respond(status, title, html! { main.stack.narrow { (self.mark()) (body) } })
    }

    pub(super) fn respond(&self, status: StatusCode, title: &str, body: Markup) -> HttpResponse {
        let look = self.look.as_ref();
        let font_face = self.address_of("font.css", |look| look.has_font_file);
        let uploaded = font_face.as_ref().map(|_| UPLOADED_FONT.to_owned());
        let theme = Theme {
            accent: look.and_then(|look| read_color(look.color.as_deref()?)),
            font: uploaded.or_else(|| look?.font.clone()),
            scheme: self.scheme,
        };
        let title = match self.name.as_str() {
            "" => title.to_owned(),
            name => format!("{title} · {name}"),
        };
        let assets = vec![&STYLES, &SCRIPT];
        Document { status, assets, theme, embeddable: true, ..Document::new(title) }.respond(
            html! {
                @if let Some(address) = font_face { link rel="stylesheet" href=(address); }
                (body)
            },
        )
    }

    pub(super) fn mark(&self) -> Markup {
        html! {
            @if !self.name.is_empty() {
                div.mark {
                    @if let Some(logo) = self.address_of("logo", |look| look.has_logo) {
                        img src=(logo) alt="";
                    }
                    span { (self.name) }
                }
            }
        }
    }

    /// The edition is random, so an address can be cached for good and names no workspace.
    pub(super) fn address_of(&self, part: &str, exists: fn(&Look) -> bool) -> Option<String> {
        let look = self.look.as_ref().filter(|look| exists(look))?;
        Some(format!("{ROOT}/brand/{}/{part}", look.edition))
    }
}

pub(super) async fn serve(app: App, path: Path<(String, String)>) -> ApiResult {
    let (edition, part) = path.into_inner();
    let file = match part.as_str() {
        "logo" => BrandFile::Logo,
        "font" => BrandFile::Font,
        "font.css" => {
            let face = format!(
                "@font-face{{font-family:\"{UPLOADED_FONT}\";src:url(font);font-display:swap}}"
            );
            return Ok(lasting("text/css; charset=utf-8", face.into()));
        }
        "preview" => return preview(&app, edition).await,
        _ => return kit::not_found().await,
    };
    let Some(url) = app.context.store.read(move |db| db.brand_file(&edition, file)).await? else {
        return kit::not_found().await;
    };
    let read = match file {
        BrandFile::Logo => DataFile::image(&url),
        BrandFile::Font => DataFile::font(&url),
    };
    let DataFile { content_type, bytes } = read.map_err(ApiError::internal)?;
    Ok(lasting(content_type, bytes))
}

fn lasting(content_type: &'static str, bytes: Vec<u8>) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(content_type)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000, immutable"))
        .insert_header((header::X_CONTENT_TYPE_OPTIONS, "nosniff"))
        .insert_header((header::CONTENT_SECURITY_POLICY, "default-src 'none'; sandbox"))
        .body(bytes)
}

/// A sample for the dashboard to frame. It holds nothing but the branding.
async fn preview(app: &App, edition: String) -> ApiResult {
    let found = app.context.store.read(move |db| {
        db.workspace_of_edition(&edition)?.map(|workspace| Brand::of(db, workspace)).transpose()
    });
    let Some(brand) = found.await? else { return kit::not_found().await };
    let sample = html! {
        (Field::new("url", "Endpoint URL").value("https://example.com/webhooks").input("url"))
        (Field::new("all", "Send every event type").checkbox(true))
        div.row { span.button.primary { "Save" } a { "View messages" } }
    };
    let card = kit::card_with("Sample endpoint", kit::badge(Tone::Good, "Healthy"), sample);
    Ok(brand.page(StatusCode::OK, "Preview", html! { div inert { (card) } }))
}
