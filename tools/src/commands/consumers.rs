//! `koda consumers` lists, makes or drops the consumers of the change stream.

use bytesize::ByteSize;
use clap::builder::NonEmptyStringValueParser;
use koda_kernel::{ConsumerInfo, ErrorKind};
use serde_json::{Value, json};

use crate::console::Output;
use crate::failure::{Failure, Result};
use crate::grid::{cell, grid};
use crate::report::Form;
use crate::target::{Access, Target};
use crate::text::printable;

#[derive(clap::Args)]
#[command(after_help = "The database holds its journal for the consumer that is furthest behind.
`koda changes DB --consumer NAME` reads one.

Examples:
  koda consumers shop.koda
  koda consumers shop.koda --drop mailer")]
pub struct Consumers {
    #[command(flatten)]
    target: Target,
    /// Make a consumer that starts from now, unless there is one of this name
    #[arg(long, value_name = "NAME", group = "action")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    create: Option<String>,
    /// Drop this consumer, with the changes that it has not read
    #[arg(long, value_name = "NAME", group = "action")]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    drop: Option<String>,
    /// Stop holding changes for the readers that have no name
    #[arg(long, group = "action")]
    drop_unnamed: bool,
    #[command(flatten)]
    form: Form,
}

impl Consumers {
    pub fn run(self, out: &mut Output) -> Result {
        let name = self.create.as_ref().or(self.drop.as_ref());
        if name.is_none() && !self.drop_unnamed {
            return self.list(out);
        }
        let done = self.target.maintain(|db| {
            let done = match (&self.create, &self.drop) {
                (Some(name), _) => {
                    db.create_consumer(name).map(|is_new| if is_new { "created" } else { "kept" })
                }
                (_, Some(name)) => db.drop_consumer(name).map(|()| "dropped"),
                _ => db.drop_unnamed_reader().map(|()| "dropped"),
            };
            done.map_err(|error| match error.kind() {
                ErrorKind::NotFound => {
                    Failure::Failed(format!("{error}; `koda consumers DB` lists them"))
                }
                _ => error.into(),
            })
        })?;
        self.form.print(out, &json!({"name": name, "state": done}), [(done, shown(name))])
    }

    fn list(&self, out: &mut Output) -> Result {
        let all = self.target.reach(Access::Read)?.run(|db| Ok(db.consumers()?))?;
        if self.form.json {
            return out.write_json_line(&json!({"consumers": as_json(&all)}));
        }
        if all.is_empty() {
            return writeln!(out, "the change stream has no consumers");
        }
        let row = |it: &ConsumerInfo| {
            vec![shown(it.name.as_ref()), state(it).into(), ByteSize(it.lag_bytes).to_string()]
        };
        let rows = all.iter().map(row).collect();
        writeln!(out, "{}", grid(&["consumer", "state", "lag"], |place| place > 1, rows))?;
        gaps(&all).try_for_each(|gap| writeln!(out, "{gap}"))
    }
}

/// What a call for the list gave. A process whose koda is too old to know of consumers has none.
pub fn if_known(listed: koda_kernel::Result<Vec<ConsumerInfo>>) -> Result<Vec<ConsumerInfo>> {
    match listed {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(Vec::new()),
        listed => Ok(listed?),
    }
}

pub fn as_json(all: &[ConsumerInfo]) -> Value {
    let describe = |it: &ConsumerInfo| json!({"name": it.name, "state": state(it), "lag_bytes": it.lag_bytes, "gap": it.gap});
    all.iter().map(describe).collect()
}

pub fn gaps(all: &[ConsumerInfo]) -> impl Iterator<Item = String> {
    all.iter().filter_map(|it| it.gap.as_deref().map(printable))
}

pub fn shown(name: Option<&String>) -> String {
    name.map_or("(unnamed)".into(), |name| cell(name))
}

pub fn state(consumer: &ConsumerInfo) -> &'static str {
    match consumer {
        ConsumerInfo { gap: Some(_), .. } => "gap",
        ConsumerInfo { is_copying: true, .. } => "copying",
        ConsumerInfo { lag_bytes: 0, .. } => "caught up",
        _ => "behind",
    }
}
