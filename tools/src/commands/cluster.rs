//! `koda cluster`: making a cluster, and changing who is in it.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use koda_cluster::{Admin, MemberStatus, Status, Ticket};
use koda_kernel::Options;
use serde_json::json;

use crate::console::{self, Output};
use crate::failure::{Failure, Result};
use crate::input::{self, Choice, Input};
use crate::owner;
use crate::report::Form;
use crate::target::Target;

/// Far more than a ticket of the largest cluster.
const MAX_TICKET_BYTES: u64 = 1 << 20;
/// A member that has not answered for this long is shown as silent.
const SILENCE: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
#[command(subcommand_value_name = "VERB", subcommand_help_heading = "Verbs")]
#[command(after_help = "`koda serve` runs a member.

Examples:
  koda cluster init a.koda --address h1:7400
  koda cluster invite a.koda --address h2:7400 > ticket
  koda cluster join b.koda --ticket ticket")]
pub struct Cluster {
    #[command(subcommand)]
    verb: Verb,
}

#[derive(clap::Subcommand)]
enum Verb {
    /// Make a closed database a cluster of one
    #[command(after_help = "Example:\n  koda cluster init a.koda --address h1:7400")]
    Init {
        #[command(flatten)]
        target: Target,
        /// Where this member is to listen, as the others will reach it
        #[arg(long, value_name = "HOST:PORT")]
        address: String,
    },
    /// Print a ticket that lets one new member join within an hour. Guard it as a password
    #[command(after_help = "Example:\n  koda cluster invite a.koda --address h2:7400 > ticket")]
    Invite {
        #[command(flatten)]
        member: Running,
        /// Where the new member is to listen, as the others will reach it
        #[arg(long, value_name = "HOST:PORT")]
        address: String,
        /// What the new member is to be
        #[arg(long, default_value = "voter")]
        role: Role,
    },
    /// Make a new member by copying the leader's database. A voter votes once it is served
    #[command(after_help = "Example:\n  koda cluster join b.koda --ticket ticket")]
    Join {
        /// The new member's folder, which must be missing or empty
        #[arg(value_name = "NEWDB")]
        path: PathBuf,
        /// What `koda cluster invite` printed; - or none is standard input
        #[arg(long, value_name = "FILE")]
        ticket: Option<PathBuf>,
    },
    /// Show the leader, and each member with its lag
    #[command(after_help = "Example:\n  koda cluster status a.koda --json")]
    Status {
        #[command(flatten)]
        member: Running,
        #[command(flatten)]
        form: Form,
    },
    /// Make a member an observer, or a voter
    #[command(after_help = "Example:\n  koda cluster set a.koda --member 4 --role observer")]
    Set {
        #[command(flatten)]
        asked: Running,
        /// Its id, as `koda cluster status` shows it
        #[arg(long, value_name = "ID")]
        member: u64,
        /// What it is to be
        #[arg(long)]
        role: Role,
    },
    /// Take a member out of the cluster for good
    #[command(after_help = "Example:\n  koda cluster remove a.koda --member 2")]
    Remove {
        #[command(flatten)]
        asked: Running,
        /// Its id, as `koda cluster status` shows it
        #[arg(long, value_name = "ID")]
        member: u64,
    },
    /// Have another member lead, if this one does
    #[command(after_help = "Example:\n  koda cluster handover a.koda")]
    Handover {
        #[command(flatten)]
        member: Running,
    },
    /// Make a stopped member a lone database, when a majority is gone for good
    #[command(after_help = "Example:\n  koda cluster detach a.koda --accept-loss")]
    Detach {
        #[command(flatten)]
        target: Target,
        /// Accept that it may lack acknowledged commits. The other members must never run again
        #[arg(long, required = true)]
        accept_loss: bool,
    },
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Role {
    /// It counts towards a majority, and may lead
    Voter,
    /// It keeps a copy and serves reads, but no commit waits for it
    Observer,
}

#[derive(clap::Args)]
struct Running {
    /// The folder of a member that is running
    #[arg(value_name = "DB")]
    path: PathBuf,
}

impl Running {
    fn admin(&self) -> Result<Admin> {
        check_member(&self.path)?;
        Ok(Admin::of(&self.path)?)
    }
}

impl Cluster {
    pub fn run(self, out: &mut Output) -> Result {
        match self.verb {
            Verb::Init { target, address } => {
                koda_cluster::init(&target.options()?.create(false), &target.path, &address)?;
                writeln!(out, "made a cluster of one at {address}; run it with `koda serve`")
            }
            Verb::Invite { member, address, role } => {
                let ticket = match role {
                    Role::Voter => member.admin()?.invite(&address)?,
                    Role::Observer => member.admin()?.invite_observer(&address)?,
                };
                writeln!(out, "{ticket}")
            }
            Verb::Set { asked, member, role } => {
                asked.admin()?.set_observer(member.into(), role == Role::Observer).map_err(plain)
            }
            Verb::Join { path, ticket } => {
                owner::check_not_file(&path)?;
                let ticket = read_ticket(ticket.as_deref())?;
                let id = koda_cluster::join(&Options::new(), &path, &ticket)?;
                writeln!(out, "joined as member {id}; run it with `koda serve`")
            }
            Verb::Status { member, form } => show(&member.admin()?.status()?, form, out),
            Verb::Remove { asked, member } => {
                asked.admin()?.remove(member.into()).map_err(plain)?;
                writeln!(out, "removed member {member}")
            }
            Verb::Handover { member } => member.admin()?.handover().map_err(plain),
            Verb::Detach { target, .. } => {
                check_member(&target.path)?;
                koda_cluster::detach(&target.options()?.create(false), &target.path)?;
                writeln!(out, "it is a lone database now; never run the other members again")
            }
        }
    }
}

/// Any member takes these orders, so there is no use in pointing to the leader.
fn plain(error: koda_kernel::Error) -> Failure {
    Failure::Failed(error.to_string())
}

fn check_member(path: &Path) -> Result {
    if koda_cluster::is_member(path) {
        return Ok(());
    }
    owner::Owner::of_existing(path)?;
    let path = path.display();
    Err(Failure::Failed(format!("{path} is in no cluster; `koda cluster init` makes one of it")))
}

fn read_ticket(path: Option<&Path>) -> Result<Ticket> {
    let Input { name, bytes } = Input::open(path)?;
    let read = || -> Result<Ticket> {
        let mut text = String::new();
        let (mut decoded, _) = input::script(bytes.take(MAX_TICKET_BYTES), Choice::default())?;
        decoded.read_to_string(&mut text)?;
        // A shell's quotes, and the mark with which DOS ends a file.
        let is_wrapping = |own: char| own.is_whitespace() || "\"'`\u{1a}".contains(own);
        Ok(text.trim_matches(is_wrapping).parse::<Ticket>()?)
    };
    read().map_err(|failure| failure.at(name))
}

fn show(status: &Status, form: Form, out: &mut Output) -> Result {
    let members = Vec::from_iter(status.members.iter().map(|member| {
        json!({
            "id": member.id.get(),
            "address": member.address,
            "voter": member.voter,
            "observer": member.observer,
            "lag": member.lag_bytes,
            "silent_seconds": member.silent_for.map(|time| time.as_secs_f64()),
        })
    }));
    let json = json!({
        "member": status.member.get(),
        "leader": status.leader.map(|id| id.get()),
        "term": status.term,
        "members": members,
    });
    let leader = match status.leader {
        Some(id) => format!("member {id}, in term {}", status.term),
        None => "none".into(),
    };
    let members = status.members.iter().map(|member| ("member", describe(member, status)));
    form.print(out, &json, [("leader", leader)].into_iter().chain(members))?;
    if status.leader.is_none() && !form.json {
        console::warn("no leader answers, so this is only what this member knows");
    }
    Ok(())
}

fn describe(member: &MemberStatus, status: &Status) -> String {
    let MemberStatus { id, address, voter, observer, lag_bytes, silent_for, .. } = member;
    let silence = silent_for.filter(|time| *time >= SILENCE);
    let role = match (voter, observer) {
        (true, _) => "voter",
        (false, true) => "observer",
        (false, false) => "not a voter yet",
    };
    let parts = [
        Some(format!("{id} at {address}")),
        Some(role.into()),
        lag_bytes.map(|bytes| format!("lag {}", ByteSize(bytes))),
        silence.map(|time| format!("silent for {} s", time.as_secs())),
        (*id == status.member).then(|| "this one".into()),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}
