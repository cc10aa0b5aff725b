//! The soak's bank, and its transactions.
//!
//! | table | key | record |
//! |---|---|---|
//! | accounts | its number | a [`Row`] |
//! | progress | client | a [`Row`] that counts the client's commits |
//! | notes | client, sequence | random bytes; only each client's latest few are kept |
//!
//! What a client's nth transaction does follows from the seed, and transfers commute. So the
//! counts in `progress` say exactly what every other record should be.

use anyhow::{Result, ensure};
use fastrand::Rng;
use koda_kernel::{Database, Reader, Table, Transaction};
use serde::{Deserialize, Serialize};

use crate::failure::Damage;
use crate::interrupt;
use crate::workload::{ClientId, Key, Row};

pub const NOTES_KEPT: u64 = 50;
/// Transfers crowd on these, so that clients wait for each other and deadlock.
const HOT_ACCOUNTS: u64 = 16;
const LOAD_BATCH: u64 = 100_000;

/// What stays the same through a soak.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Plan {
    pub seed: u64,
    pub accounts: u64,
    pub clients: u32,
    /// Only short, pipelined transactions, which put the most work into each byte of the journal.
    pub full_load: bool,
}

/// One transaction.
pub struct Transfer {
    client: ClientId,
    sequence: u64,
    /// They add up to zero.
    pub moves: [(Key, i64); 2],
    note_bytes: usize,
    note_seed: u64,
}

impl Plan {
    pub fn clients(self) -> impl Iterator<Item = ClientId> {
        (0..self.clients).map(ClientId)
    }

    pub fn transfer(self, client: ClientId, sequence: u64) -> Transfer {
        let place = Rng::with_seed(Key::of_history(client, sequence).0).u64(..);
        let mut random = Rng::with_seed(self.seed ^ place);
        let amount = random.i64(1..1_000_000);
        let moves = [-amount, amount].map(|amount| {
            let among = if random.u8(..4) == 0 { HOT_ACCOUNTS } else { self.accounts };
            (Key(random.u64(..among)), amount)
        });
        let longest = match random.u8(..100) {
            0 if !self.full_load => 200_000,
            1..10 if !self.full_load => 10_000,
            _ => 200,
        };
        let note_bytes = random.usize(..longest);
        let note_seed = random.u64(..);
        Transfer { client, sequence, moves, note_bytes, note_seed }
    }
}

impl Transfer {
    pub fn note(&self) -> Vec<u8> {
        let mut note = vec![0; self.note_bytes];
        Rng::with_seed(self.note_seed).fill(&mut note);
        note
    }
}

pub struct Bank {
    pub db: Database,
    pub plan: Plan,
    pub accounts: Table,
    pub notes: Table,
    progress: Table,
}

impl Bank {
    pub fn create(db: Database, plan: Plan) -> Result<Self> {
        for name in ["accounts", "notes", "progress"] {
            db.open_table(name)?;
        }
        let bank = Self::open(db, plan)?;
        for (table, rows) in
            [(&bank.accounts, plan.accounts), (&bank.progress, plan.clients.into())]
        {
            for first in (0..rows).step_by(LOAD_BATCH as usize) {
                interrupt::check()?;
                bank.db.transact(|txn| {
                    let mut keys = (first..rows.min(first + LOAD_BATCH)).map(Key);
                    keys.try_for_each(|key| txn.put(table, key.bytes(), Row::new(key, 0).0))
                })?;
            }
        }
        Ok(bank)
    }

    pub fn open(db: Database, plan: Plan) -> Result<Self> {
        let snapshot = db.snapshot()?;
        let find = |name| {
            anyhow::Ok(snapshot.table(name)?.ok_or_else(|| Damage(format!("{name} is missing")))?)
        };
        let accounts = find("accounts")?;
        let notes = find("notes")?;
        let progress = find("progress")?;
        Ok(Self { db, plan, accounts, notes, progress })
    }

    pub fn commits_of(&self, reader: &Reader, client: ClientId) -> Result<u64> {
        let key = Key(client.0.into());
        let record = reader.get(&self.progress, key.bytes())?;
        Ok(decode(&self.progress, key, record.as_deref())?.balance() as u64)
    }

    pub fn apply(&self, txn: &mut Transaction, transfer: &Transfer) -> Result<()> {
        let Transfer { client, sequence, moves: [from, to], .. } = *transfer;
        // The money is in the air while the rest is done.
        add(txn, &self.accounts, from)?;
        txn.insert(&self.notes, Key::of_history(client, sequence).bytes(), transfer.note())?;
        if let Some(old) = sequence.checked_sub(NOTES_KEPT) {
            let was_there = txn.delete(&self.notes, Key::of_history(client, old).bytes())?;
            ensure!(was_there, Damage(format!("note {old} of client {} is missing", client.0)));
        }
        add(txn, &self.progress, (Key(client.0.into()), 1))?;
        add(txn, &self.accounts, to)
    }

    /// Makes changes that the checker is sure to notice, unless they are undone.
    pub fn spoil(&self, txn: &mut Transaction, client: ClientId, random: &mut Rng) -> Result<()> {
        let most = if random.u8(..20) == 0 { 200 } else { 3 };
        for _ in 0..random.u32(1..=most) {
            let stray = self.plan.transfer(client, random.u64(1 << 40..1 << 41));
            add(txn, &self.accounts, stray.moves[1])?;
            txn.put(&self.notes, Key::of_history(client, stray.sequence).bytes(), stray.note())?;
        }
        let latest = self.commits_of(txn, client)?.saturating_sub(1);
        Ok(txn.delete(&self.notes, Key::of_history(client, latest).bytes()).map(drop)?)
    }

    /// Visits every account's balance, in order.
    pub fn balances(
        &self,
        reader: &Reader,
        mut visit: impl FnMut(Key, i64) -> Result<()>,
    ) -> Result<()> {
        let mut next = Key(0);
        reader.for_each(&self.accounts, .., |key, record| {
            interrupt::check()?;
            ensure!(next.0 < self.plan.accounts, Damage("there is an account too many".into()));
            let row = decode(&self.accounts, next, (key == next.bytes()).then_some(record))?;
            visit(next, row.balance())?;
            next.0 += 1;
            Ok(())
        })?;
        ensure!(next.0 == self.plan.accounts, Damage(format!("account {next} is missing")));
        Ok(())
    }
}

fn add(txn: &mut Transaction, table: &Table, (key, amount): (Key, i64)) -> Result<()> {
    let mut row = decode(table, key, txn.get_for_update(table, key.bytes())?.as_deref())?;
    row.add(amount);
    Ok(txn.put(table, key.bytes(), row.0)?)
}

fn decode(table: &Table, key: Key, record: Option<&[u8]>) -> Result<Row, Damage> {
    let row = record.and_then(|record| Row::decode(key, record));
    row.ok_or_else(|| Damage(format!("row {key} of {} is missing or malformed", table.name())))
}
