//! The two mails: an invitation with a link of the reader's own, and a code for the email gate.

use futures_util::{StreamExt, stream};
use millrace_core::{
    Timestamp,
    model::{Invitation, InvitationActivityType as Activity, InvitationStatus},
};
use millrace_runtime::http::{ApiError, ApiResult};
use millrace_store::{Db, InvitationActivity};
use serde::Serialize;
use utoipa::ToSchema;

use super::{gate::CODE_LIFE, in_the_last_hour, issue_link, not_active, too_many, url_of};
use crate::{api::App, pages::portal::Brand};

const MAILS_AN_HOUR: usize = 60;
const AT_ONCE: usize = 5;

pub(super) struct Letter {
    invitation: Invitation,
    brand: Brand,
    to: String,
    content: Content,
}

enum Content {
    Link { token: String },
    Code(String),
}

#[derive(Serialize, ToSchema)]
#[schema(as = InvitationMail)]
pub(crate) struct Posted {
    pub email: String,
    /// Why the mail server did not take it, or `null` if it did.
    pub error: Option<String>,
}

impl Letter {
    fn new(db: &mut Db, invitation: &Invitation, to: &str, content: Content) -> ApiResult<Self> {
        let brand = Brand::of(db, invitation.workspace)?;
        Ok(Self { invitation: invitation.clone(), brand, to: to.to_owned(), content })
    }

    pub(super) fn with_code(
        db: &mut Db,
        of: &Invitation,
        to: &str,
        code: String,
    ) -> ApiResult<Self> {
        Self::new(db, of, to, Content::Code(code))
    }

    /// One for each allowed address, or `only` that one, with a link that passes the gate.
    pub(super) fn for_each(
        db: &mut Db,
        of: &Invitation,
        only: Option<&str>,
    ) -> ApiResult<Vec<Self>> {
        if of.status(Timestamp::now()) != InvitationStatus::Active {
            return Err(not_active(of));
        }
        let mut emails = of.settings.invitation_allowed_emails.clone();
        emails.retain(|email| only.is_none_or(|only| only.eq_ignore_ascii_case(email)));
        if emails.is_empty() {
            return Err(ApiError::invalid("email", "must be one of invitation_allowed_emails"));
        }
        let mut recent = in_the_last_hour(db, of, Activity::Mailed)?;
        recent.extend(in_the_last_hour(db, of, Activity::MailFailed)?);
        if recent.len() + emails.len() > MAILS_AN_HOUR {
            let message = format!("An invitation can be mailed {MAILS_AN_HOUR} times an hour");
            return Err(too_many("too_many_mails", message));
        }
        let letter = |to: &String| {
            let token = issue_link(db, of.id, Some(to.clone()), None)?;
            Self::new(db, of, to, Content::Link { token })
        };
        emails.iter().map(letter).collect()
    }

    /// The subject and the text.
    fn words(&self, app: &App) -> (String, String) {
        let Self { invitation, brand, .. } = self;
        let (subject, paragraphs) = match &self.content {
            Content::Code(code) => (
                format!("Your code for the invitation from {}", brand.sender()),
                vec![
                    format!("Enter this code on the invitation's page:\n\n{code}"),
                    format!(
                        "It works once, within {} minutes. If you did not ask for it, ignore this \
                         mail.",
                        CODE_LIFE.as_secs() / 60
                    ),
                ],
            ),
            Content::Link { token } => {
                let sender = brand.sender_capitalised();
                let subject = match invitation.destination {
                    Some(_) => format!("{sender} asks you to update a connection"),
                    None => format!("{sender} invites you to receive their events"),
                };
                let mut paragraphs = vec![format!("{subject}.")];
                paragraphs.extend(invitation.settings.invitation_message.clone());
                paragraphs.push(format!("Open the invitation:\n{}", url_of(app, token)));
                let until =
                    invitation.expires_at.map(|end| format!(" It works until {}.", day(end)));
                let until = until.unwrap_or_default();
                paragraphs.push(format!("The link is yours alone, so do not forward it.{until}"));
                (subject, paragraphs)
            }
        };
        (subject, paragraphs.join("\n\n") + "\n")
    }

    /// Sends it, and writes the outcome to the activity log.
    pub(super) async fn post(self, app: App) -> Posted {
        let (subject, text) = self.words(&app);
        let error = match &app.mailer {
            Some(mailer) => mailer.send(&self.to, &subject, text).await.err(),
            None => Some("the operator has not set --smtp-url".to_owned()),
        };
        let id = self.invitation.id;
        if let Some(error) = &error {
            tracing::warn!(invitation = %id, "a mail was not sent: {error}");
        }
        let kind = match (&error, &self.content) {
            (Some(_), _) => Some(Activity::MailFailed),
            (None, Content::Link { .. }) => Some(Activity::Mailed),
            (None, Content::Code(_)) => None,
        };
        if let Some(kind) = kind {
            let (email, detail) = (Some(self.to.clone()), error.clone());
            let entry = InvitationActivity { email, detail, ..InvitationActivity::now(id, kind) };
            // The invitation may be gone by now, and its log with it.
            let _ = app.context.store.write(move |db| db.log_invitation_activity(entry)).await;
        }
        Posted { email: self.to, error }
    }
}

fn day(time: Timestamp) -> String {
    format!("{:.16} UTC", time.to_string().replace('T', " "))
}

/// Goes on if the caller hangs up.
pub(super) async fn post(app: &App, letters: Vec<Letter>) -> ApiResult<Vec<Posted>> {
    let posts: Vec<_> = letters.into_iter().map(|letter| letter.post(app.clone())).collect();
    let all = stream::iter(posts).buffered(AT_ONCE).collect::<Vec<_>>();
    tokio::spawn(all).await.map_err(ApiError::internal)
}
