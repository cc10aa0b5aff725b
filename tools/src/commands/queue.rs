//! `koda queue` shows queues, and retries failed messages.

use std::collections::BTreeSet;
use std::ops::ControlFlow::{Break, Continue};

use clap::builder::NonEmptyStringValueParser;
use koda_queue::{Message, Summary};
use serde_json::{Value, json};

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::grid::{cell, grid};
use crate::report::Form;
use crate::spelling::Spelling;
use crate::target::Target;
use crate::text::{age, brief, counted, utc};

/// A table shows this much of each body, tag and error.
const SHOWN_BYTES: usize = 80;
const MORE: &str = "there are more messages; a higher --limit shows them";

#[derive(clap::Args)]
#[command(mut_arg("hex", |arg| arg.help("Print bodies and tags as hex digits")))]
#[command(mut_arg("json", |arg| arg.help("Print JSON, with a line for each message")))]
#[command(after_help = "Examples:
  koda queue shop.koda
  koda queue shop.koda orders --failed
  koda queue shop.koda orders --retry --id 1041")]
pub struct Queue {
    #[command(flatten)]
    target: Target,
    /// The queue whose messages to show; without it, the queues are listed
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    #[arg(value_name = "QUEUE")]
    name: Option<String>,
    /// Show the messages in its error queue
    #[arg(long, requires = "name")]
    failed: bool,
    /// Move the messages in its error queue back, to be tried afresh
    #[arg(long, requires = "name")]
    retry: bool,
    /// Only the message with this id; may be repeated
    #[arg(long = "id", value_name = "ID", requires = "name")]
    ids: Vec<u64>,
    /// Show at most this many messages
    #[arg(
        long,
        value_name = "N",
        default_value = "20",
        requires = "name",
        conflicts_with = "retry"
    )]
    limit: usize,
    #[command(flatten)]
    spelling: Spelling,
    #[command(flatten)]
    form: Form,
}

impl Queue {
    pub fn run(self, out: &mut Output) -> Result {
        match &self.name {
            None => self.list(out),
            Some(name) if self.retry => self.retry(name, out),
            Some(name) => self.show(name, out),
        }
    }

    fn wants(&self, message: &Message) -> bool {
        self.ids.is_empty() || self.ids.contains(&message.id)
    }

    fn list(&self, out: &mut Output) -> Result {
        let queues =
            self.target.read(out, |_, snapshot, _| Ok(koda_queue::summarize(snapshot)?))?;
        if self.form.json {
            let describe = |queue: &Summary| {
                json!({"name": queue.name, "ready": queue.ready, "delayed": queue.delayed, "failed": queue.failed,
                    "longest_wait_seconds": queue.waiting_since.map(|since| age(since).as_secs_f64())})
            };
            return out
                .write_json_line(&json!({"queues": Vec::from_iter(queues.iter().map(describe))}));
        } else if queues.is_empty() {
            return writeln!(out, "there are no queues");
        }
        let row = |queue: &Summary| {
            let waited = queue.waiting_since.map(|since| brief(age(since))).unwrap_or_default();
            vec![
                cell(&queue.name),
                queue.ready.to_string(),
                queue.delayed.to_string(),
                queue.failed.to_string(),
                waited,
            ]
        };
        let header = ["queue", "ready", "delayed", "failed", "longest wait"];
        writeln!(out, "{}", grid(&header, |place| place > 0, queues.iter().map(row).collect()))
    }

    fn show(&self, name: &str, out: &mut Output) -> Result {
        let (rows, has_more) = self.target.read(out, |_, snapshot, out| {
            let mut rows = Vec::new();
            let mut left = self.limit;
            let visit = |message: Message| -> Result<_> {
                if self.wants(&message) {
                    if left == 0 {
                        return Ok(Break(()));
                    }
                    left -= 1;
                    match self.form.json {
                        true => out.write_json_line(&self.describe(&message))?,
                        false => rows.push(self.row(&message)),
                    }
                }
                Ok(Continue(()))
            };
            let browsed = match self.failed {
                true => koda_queue::browse_failed(snapshot, name, visit),
                false => koda_queue::browse(snapshot, name, visit),
            };
            Ok((rows, browsed?.is_break()))
        })?;
        if !rows.is_empty() {
            let header =
                ["id", "priority", "age", "due in", "failures", "tag", "body", "last error"];
            writeln!(out, "{}", grid(&header, |place| place < 5, rows))?;
        } else if !has_more && !self.form.json {
            writeln!(out, "there are no such messages")?;
        }
        match (has_more, self.form.json) {
            (true, true) => console::warn(MORE),
            (true, false) => writeln!(out, "{MORE}")?,
            (false, _) => {}
        }
        Ok(())
    }

    fn row(&self, message: &Message) -> Vec<String> {
        let shown = |spelling: Spelling, bytes: &[u8]| {
            let more = if bytes.len() > SHOWN_BYTES { "..." } else { "" };
            format!("{}{more}", spelling.show(&bytes[..bytes.len().min(SHOWN_BYTES)]))
        };
        let due_in =
            message.due.and_then(|due| due.elapsed().err()).map(|early| brief(early.duration()));
        vec![
            message.id.to_string(),
            message.priority.to_string(),
            brief(age(message.queued)),
            due_in.unwrap_or_default(),
            message.failures.to_string(),
            shown(self.spelling, &message.tag),
            shown(self.spelling, &message.body),
            shown(
                Spelling { hex: false },
                message.last_error.as_deref().unwrap_or_default().as_bytes(),
            ),
        ]
    }

    fn describe(&self, message: &Message) -> Value {
        let [tag, body] =
            [&message.tag, &message.body].map(|bytes| self.spelling.show(bytes).to_string());
        json!({"id": message.id, "priority": message.priority, "queued": utc(message.queued),
            "due": message.due.and_then(utc), "failures": message.failures, "last_error": message.last_error,
            "reply_to": message.reply_to, "tag": tag, "body": body})
    }

    fn retry(&self, name: &str, out: &mut Output) -> Result {
        let mut missing = BTreeSet::from_iter(&self.ids);
        let mut wanted = |message: &Message| {
            missing.remove(&message.id);
            self.wants(message)
        };
        let moved = self.target.maintain(|db| Ok(koda_queue::retry(db, name, &mut wanted)?))?;
        self.form.print(
            out,
            &json!({"retried": moved}),
            [("retried", counted(moved, "message"))],
        )?;
        missing.first().map_or(Ok(()), |id| {
            Err(Failure::Failed(format!("the error queue of {name:?} has no message {id}")))
        })
    }
}
