//! The commands that work on an installation's data rather than through its API.

use std::process::ExitCode;

use anyhow::Result;
use millrace_runtime::{Settings, maintenance};

pub fn migrate(settings: &Settings) -> ExitCode {
    let mut copied = |what: &str, count: usize| {
        if count > 0 {
            println!("{count:>12}  {what}");
        }
    };
    let key = match settings.secret_key {
        Some(_) => "the same --secret-key".to_owned(),
        None => format!("the --secret-key in {}", settings.data_dir.join("secret.key").display()),
    };
    let (partitions, prefix) = (settings.partitions, &settings.topic_prefix);
    let flags = format!("--partitions {partitions}, --topic-prefix {prefix}");
    let done = |()| format!("Moved. Start the services with {flags} and {key}.");
    conclude(maintenance::migrate(settings, &mut copied).map(done))
}

pub fn rotate_secret_key(settings: &Settings) -> ExitCode {
    let next_step = match settings.secret_key {
        Some(_) => "Give it as --secret-key from now on.",
        None => "It has replaced the one in the data folder.",
    };
    let done = |count| format!("Workspaces now under the new key: {count}. {next_step}");
    conclude(maintenance::rotate_secret_key(settings).map(done))
}

pub fn adopt_topics(settings: &Settings) -> ExitCode {
    let prefix = &settings.topic_prefix;
    let done = |lost| {
        format!(
            "Start the services with --topic-prefix {prefix}. \
             Deliveries cancelled, since only the old topics had them: {lost}."
        )
    };
    let settle = millrace_management::cancel_lost_deliveries;
    conclude(maintenance::adopt_topics(settings, settle).map(done))
}

fn conclude(outcome: Result<String>) -> ExitCode {
    match outcome {
        Ok(message) => {
            println!("{message}");
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
