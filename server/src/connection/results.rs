//! Running a statement, and sending what it gives.

use std::num::NonZeroU64;
use std::time::Instant;

use bytes::BytesMut;
use koda_sql::serving::Suspended;
use koda_sql::{Column, CopyFormat, Rows, Sql, TransactionStatus, Value};
use pgwire::messages::copy::{CopyData, CopyDone, CopyOutResponse};
use pgwire::messages::data::{DataRow, FieldDescription, RowDescription};
use pgwire::messages::extendedquery::PortalSuspended;
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};

use super::copy::Upload;
use super::{Connection, SYNC, binary};
use crate::channel::Channel;
use crate::fault::{Fault, Outcome, notice};
use crate::log;
use crate::values::{self, Formats};

#[expect(clippy::large_enum_variant, reason = "it is only ever an argument")]
pub enum Work<'a> {
    Start(Sql<'a>, &'a [Value]),
    Resume(Suspended),
}

pub struct Request<'a> {
    /// What the client sent, and where in it the statement starts.
    pub text: &'a str,
    pub offset: usize,
    pub statement: &'a str,
    /// Whether other statements may follow in its batch.
    pub has_more: bool,
    /// The simple protocol has none. It has text but from a binary cursor, and describes its columns unasked.
    pub formats: Option<&'a Formats>,
    pub max_rows: Option<NonZeroU64>,
}

impl Request<'_> {
    fn fault(&self, error: koda_sql::Error) -> Fault {
        Fault::in_query(error, self.text, self.offset)
    }
}

enum Stop {
    /// At the request's limit on rows.
    Suspended(Box<Suspended>),
    /// With how many rows it sent, unless it was a `COPY` to the client.
    Finished(koda_sql::Outcome, Option<u64>),
}

impl Connection<'_> {
    /// Returns the rest of the rows, if it stopped at the request's limit.
    pub(super) fn run(
        &mut self,
        work: Work<'_>,
        request: &Request<'_>,
    ) -> Outcome<Option<Box<Suspended>>> {
        let began = Instant::now();
        let outcome = self.answer_with(work, request);
        let took = began.elapsed();
        let outcome = outcome.map_err(|fault| self.blame(fault, request.statement));
        let limit = self.shared.options.slow_statement;
        self.shared.counters.add_statement(took);
        if took >= limit && !limit.is_zero() {
            self.shared.counters.add_slow_statement();
            log::slow(self.peer, took, || self.session.redacted(request.statement));
        }
        outcome
    }

    fn answer_with(
        &mut self,
        work: Work<'_>,
        request: &Request<'_>,
    ) -> Outcome<Option<Box<Suspended>>> {
        self.session.check_cancel()?;
        self.portals.offer_to(request.statement, &mut self.session)?;
        self.session.set_batching(request.has_more);
        let was_open = self.session.status() != TransactionStatus::Idle;
        // Even a lone query holds a snapshot, while its rows are sent.
        self.channel.times_out = true;
        self.channel.set_timeout(self.session.idle_timeout())?;
        let stop = self.advance(work, request);
        self.channel.times_out = self.session.status() != TransactionStatus::Idle;
        // A failed statement may have notices too, such as of what it left behind.
        if !stop.as_ref().is_err_and(Fault::is_fatal) {
            self.send_notices()?;
        }
        let (outcome, sent) = match stop? {
            Stop::Suspended(rows) => {
                return self.channel.send(&PortalSuspended::new()).map(|()| Some(rows));
            }
            Stop::Finished(outcome, sent) => (outcome, sent),
        };
        let is_last = match request.formats {
            // Only now can it be seen what follows a `COPY`.
            Some(_) => self.channel.next_kind()? == SYNC,
            None => !request.has_more,
        };
        if is_last {
            self.session.end_batch()?;
        }
        if was_open && self.session.status() == TransactionStatus::Idle {
            self.portals.end_all();
        } else if let Some(moment) = self.session.take_undone() {
            self.portals.end_since(moment);
        }
        match outcome.command() {
            "CLOSE CURSOR" => self.portals.end_closed(&self.session),
            "CLOSE CURSOR ALL" => self.portals.end_all(),
            _ => {}
        }
        match (outcome.command(), sent) {
            ("", _) => self.channel.send(&EmptyQueryResponse::new())?,
            ("SELECT", Some(sent)) if request.max_rows.is_some() => {
                self.channel.send(&CommandComplete::new(format!("SELECT {sent}")))?
            }
            _ => self.channel.send(&CommandComplete::new(outcome.to_string()))?,
        }
        Ok(None)
    }

    fn advance(&mut self, work: Work<'_>, request: &Request<'_>) -> Outcome<Stop> {
        if let Work::Start(sql, values) = work {
            self.portals.shield_from(sql, values, &mut self.session)?;
        }
        let mut upload = Upload::new(self.channel);
        let started = match work {
            Work::Start(sql, values) => self.session.query_with_input(sql, values, &mut upload),
            Work::Resume(rows) => self.session.resume(rows),
        };
        let mut rows =
            started.map_err(|error| upload.fault.unwrap_or_else(|| request.fault(error)))?;
        let sent = match rows.copy_format().cloned() {
            Some(format) => download(self.channel, &mut rows, &format, request).map(|()| None)?,
            None => send_rows(self.channel, &mut rows, request).map(Some)?,
        };
        if request.max_rows.is_some_and(|limit| sent == Some(limit.get())) {
            return Ok(Stop::Suspended(rows.suspend().into()));
        }
        Ok(Stop::Finished(rows.finish().map_err(|error| request.fault(error))?, sent))
    }

    fn send_notices(&mut self) -> Outcome {
        let mut notices = self.session.notices_told();
        notices.try_for_each(|(severity, text)| self.channel.send(&notice(severity, text)))
    }
}

pub fn description(columns: &[Column], formats: &Formats) -> RowDescription {
    let field = |(place, column): (usize, &Column)| {
        let name = column.name().replace('\0', "");
        let ty = column.ty();
        let format = formats.at(place);
        let (table, number) = column.origin();
        FieldDescription::new(
            name,
            table.cast_signed(),
            number,
            ty.oid(),
            ty.fixed_bytes(),
            ty.modifier(),
            format as i16,
        )
    };
    RowDescription::new(columns.iter().enumerate().map(field).collect())
}

/// Returns how many it sent.
fn send_rows(channel: &mut Channel, rows: &mut Rows<'_>, request: &Request<'_>) -> Outcome<u64> {
    let Some(columns) = rows.columns() else { return Ok(0) };
    let own = Formats::all(columns.first().is_some_and(Column::is_binary));
    let formats = request.formats.unwrap_or(&own);
    if request.formats.is_none() {
        channel.send(&description(columns, formats))?;
    }
    let types = Vec::from_iter(columns.iter().map(Column::ty));
    let mut message = DataRow::new(BytesMut::new(), types.len() as i16);
    let mut sent = 0;
    while request.max_rows.is_none_or(|limit| sent < limit.get())
        && let Some(row) = rows.next().transpose().map_err(|error| request.fault(error))?
    {
        message.data.clear();
        for (place, (value, ty)) in row.values().iter().zip(&types).enumerate() {
            values::encode(value, *ty, formats.at(place), rows.locale(), &mut message.data);
        }
        channel.send(&message)?;
        sent += 1;
    }
    Ok(sent)
}

/// `COPY ... TO STDOUT`.
fn download(
    channel: &mut Channel,
    rows: &mut Rows<'_>,
    format: &CopyFormat,
    request: &Request<'_>,
) -> Outcome {
    let columns = rows.columns().unwrap_or_default();
    let (is_binary, count) = (format.is_binary(), columns.len());
    channel.send(&CopyOutResponse::new(
        is_binary.into(),
        count as i16,
        vec![is_binary.into(); count],
    ))?;
    if is_binary {
        let types = Vec::from_iter(columns.iter().map(Column::ty));
        // Some clients take each message for a row, and look for the header before the first.
        let mut data = BytesMut::from(binary::header());
        while let Some(row) = rows.next().transpose().map_err(|error| request.fault(error))? {
            binary::write_row(row.values(), &types, rows.locale(), &mut data);
            channel.send(&CopyData::new(data.split().freeze()))?;
        }
        data.extend(binary::TRAILER);
        channel.send(&CopyData::new(data.freeze()))?;
        return channel.send(&CopyDone::new());
    }
    let header = format.header(columns).map(Ok);
    for line in header.into_iter().chain(rows.map(|row| row.map(|row| format.line(row.values())))) {
        channel.send(&CopyData::new(line.map_err(|error| request.fault(error))?.into()))?;
    }
    channel.send(&CopyDone::new())
}
