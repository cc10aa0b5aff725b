//! One client's session, from its first message to its last.
//!
//! S1. The statements of one query, or those between two `Sync`s, are one transaction unless they say
//!     otherwise. It has ended, and is durable, before the client is told that the session is ready.
//!     If a statement comes last, that is before its completion too, as some clients read no further.
//! S2. A statement that is known to be alone runs as it would when embedded: a query in a snapshot, and
//!     a change in a transaction that is run again after a deadlock.
//! S3. The session is rolled back before the client is told why it ended, as telling may block.
//! S4. A cancel stops the statement that is running, or else the next that the client has already sent
//!     or that belongs to the same batch. It is forgotten once the client has been told of an error,
//!     or if it found the session waiting for a new batch.
//! S5. A deposed leader's session ends with `57P01`. One whose commit was waiting ends with `08007`
//!     alone, since a driver may report only the last error, and `57P01` means rolled back.

mod binary;
mod copy;
mod extended;
mod listening;
mod portals;
mod results;

use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use koda_sql::{Session, TransactionStatus};
use pgwire::messages::PgWireFrontendMessage as Incoming;
use pgwire::messages::response::{self, EmptyQueryResponse, ReadyForQuery};

use crate::channel::Channel;
use crate::connection_table::{Peer, State};
use crate::fault::{CONNECTION_FAILURE, Fault, OUTCOME_UNKNOWN, Outcome, PROTOCOL_VIOLATION};
use crate::reported::Reported;
use crate::shared::Shared;
use crate::{log, startup};
use portals::Portals;
use results::{Request, Work};

const QUERY: u8 = b'Q';
const SYNC: u8 = b'S';
const TERMINATE: u8 = b'X';

pub fn serve(shared: &Shared, peer: &Peer) {
    let began = Instant::now();
    let mut channel = Channel::new(peer.socket.clone());
    let outcome = startup::admit(shared, peer, &mut channel).and_then(|session| {
        let Some((mut session, reported)) = session else { return Ok(()) };
        session.serve_as(peer.id);
        let portals = Portals::default();
        Connection { shared, peer, channel: &mut channel, portals, reported, session, bell: None }
            .converse()
    });
    let fault = outcome.err().map(|fault| match shared.connections.is_draining.load(SeqCst) {
        _ if fault.sqlstate() == OUTCOME_UNKNOWN => fault.made_fatal(),
        true => Fault::shutdown(),
        false if peer.is_deposed() => Fault::deposed(),
        false => fault.made_fatal(),
    });
    match &fault {
        Some(fault) if fault.sqlstate() == CONNECTION_FAILURE => log::broken(peer, fault),
        Some(fault) => {
            shared.counters.add_error(fault.sqlstate());
            log::error(peer, fault);
        }
        None => {}
    }
    if peer.login.get().is_some() {
        log::disconnected(peer, began.elapsed(), fault.is_none());
    }
    if let Some(fault) = fault {
        channel.say_last(&fault);
    }
}

struct Connection<'a> {
    shared: &'a Shared,
    peer: &'a Peer,
    channel: &'a mut Channel,
    portals: Portals,
    reported: Reported,
    session: Session,
    /// It has one once it has listened.
    bell: Option<listening::Bell>,
}

impl Connection<'_> {
    fn converse(&mut self) -> Outcome {
        self.ready()?;
        // After an error in the extended protocol, all is passed over until a `Sync`.
        let mut is_skipping = false;
        let mut is_resting = true;
        loop {
            self.channel.times_out = self.session.status() != TransactionStatus::Idle;
            if is_resting {
                self.listen()?;
            }
            let kind = self.channel.next_kind()?;
            if std::mem::take(&mut is_resting) {
                self.session.forget_cancel();
            }
            is_skipping &= kind != SYNC;
            let outcome = match self.channel.receive() {
                _ if kind == TERMINATE => return Ok(()),
                Err(fault) if fault.is_fatal() => return Err(fault),
                _ if is_skipping => continue,
                message => message.and_then(|message| self.answer(message)),
            };
            let is_last = [QUERY, SYNC].contains(&kind);
            if let Err(fault) = outcome {
                self.report(fault)?;
                is_skipping = !is_last;
            }
            if is_last {
                is_resting = !self.channel.has_input();
                self.ready()?;
            } else if is_skipping {
                self.channel.flush()?;
            }
        }
    }

    fn answer(&mut self, message: Incoming) -> Outcome {
        match message {
            Incoming::Query(query) => self.query(&query.query),
            Incoming::Parse(parse) => self.parse(parse),
            Incoming::Bind(bind) => self.bind(bind),
            Incoming::Describe(describe) => self.describe(describe),
            Incoming::Execute(execute) => self.execute(execute),
            Incoming::Close(close) => self.close(close),
            Incoming::Flush(_) => self.channel.flush(),
            Incoming::Sync(_) => Ok(()),
            // The rest of a `COPY` that has failed.
            Incoming::CopyData(_) | Incoming::CopyDone(_) | Incoming::CopyFail(_) => Ok(()),
            _ => Err(Fault::fatal(PROTOCOL_VIOLATION, "a message is out of place")),
        }
    }

    fn report(&mut self, fault: Fault) -> Outcome {
        let is_cut_off =
            self.peer.has_hung_up.load(SeqCst) && self.shared.connections.is_draining.load(SeqCst);
        if fault.is_fatal() || is_cut_off || self.peer.is_deposed() {
            return Err(fault);
        }
        self.session.fail();
        self.session.forget_cancel();
        self.shared.counters.add_error(fault.sqlstate());
        log::error(self.peer, &fault);
        self.channel.send(&fault.response())
    }

    /// Notes the statement that an error is of, if that will be logged.
    #[cold]
    fn blame(&mut self, fault: Fault, statement: &str) -> Fault {
        // Its locks must not wait for this.
        self.session.fail();
        match log::wants(&fault) {
            true => fault.of_statement(self.session.redacted(statement)),
            false => fault,
        }
    }

    /// Ends a batch (S1).
    fn ready(&mut self) -> Outcome {
        if let Err(error) = self.session.end_batch() {
            self.report(error.into())?;
        }
        let (status, state) = match self.session.status() {
            TransactionStatus::Idle => (response::TransactionStatus::Idle, State::Idle),
            TransactionStatus::Open => {
                (response::TransactionStatus::Transaction, State::InTransaction)
            }
            _ => (response::TransactionStatus::Error, State::InFailedTransaction),
        };
        if state == State::Idle {
            self.portals.end_all();
        }
        self.channel.times_out = state != State::Idle;
        self.channel.set_timeout(self.session.idle_timeout())?;
        self.reported.update(&self.session, self.channel)?;
        self.send_notifications()?;
        self.channel.send(&ReadyForQuery::new(status))?;
        self.peer.enter(state, None);
        self.channel.flush()?;
        match state == State::Idle && self.shared.connections.is_draining.load(SeqCst) {
            true => Err(Fault::shutdown()),
            false if self.peer.is_deposed() => Err(Fault::deposed()),
            false => Ok(()),
        }
    }

    /// The simple protocol.
    fn query(&mut self, text: &str) -> Outcome {
        self.peer.enter(State::Active, Some(text));
        let mut statements = koda_sql::serving::statements(text).peekable();
        if statements.peek().is_none() {
            return self.channel.send(&EmptyQueryResponse::new());
        }
        while let Some((offset, statement)) = statements.next() {
            let work = Work::Start(statement.into(), &[]);
            let has_more = statements.peek().is_some();
            self.run(
                work,
                &Request { text, offset, statement, has_more, formats: None, max_rows: None },
            )?;
        }
        Ok(())
    }
}
