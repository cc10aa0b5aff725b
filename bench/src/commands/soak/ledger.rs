//! The parent's log of acknowledgements, and the check of a database against it.

use anyhow::{Result, bail, ensure};
use koda_kernel::Reader;

use super::bank::{Bank, NOTES_KEPT, Plan};
use crate::failure::Damage;
use crate::workload::{ClientId, Key};

pub struct Ledger {
    /// For each client, the commits that must be there: acknowledged, or found by a check.
    promised: Vec<u64>,
    /// For each client, the commits that `balances` include.
    applied: Vec<u64>,
    balances: Vec<i64>,
    pub acknowledged: u64,
}

impl Ledger {
    pub fn new(plan: Plan) -> Self {
        let none = vec![0; plan.clients as usize];
        let balances = vec![0; plan.accounts as usize];
        Self { promised: none.clone(), applied: none, balances, acknowledged: 0 }
    }

    /// Notes that a client's first `commits` transactions are durable.
    pub fn acknowledge(&mut self, client: ClientId, commits: u64) {
        let promised = &mut self.promised[client.0 as usize];
        self.acknowledged += commits.saturating_sub(*promised);
        *promised = commits.max(*promised);
    }

    /// Checks that the bank holds all that was promised, and nothing but whole transactions.
    pub fn check(&mut self, bank: &Bank) -> Result<()> {
        let snapshot = bank.db.snapshot()?;
        for client in bank.plan.clients() {
            self.catch_up(bank.plan, client, bank.commits_of(&snapshot, client)?)?;
        }
        bank.balances(&snapshot, |key, found| {
            let expected = self.balances[key.0 as usize];
            ensure!(
                found == expected,
                Damage(format!(
                    "account {key} holds {found}, but its transfers come to {expected}"
                ))
            );
            Ok(())
        })?;
        self.check_notes(bank, &snapshot)?;
        drop(snapshot);
        Ok(bank.db.audit().map(drop)?)
    }

    fn catch_up(&mut self, plan: Plan, client: ClientId, found: u64) -> Result<()> {
        let place = client.0 as usize;
        let promised = self.promised[place];
        let says = format!("client {place} has {found} commits, and {promised} were acknowledged");
        ensure!(found >= promised, Damage(format!("a commit is lost: {says}")));
        ensure!(found - promised <= super::clients::MAX_UNTOLD, Damage(says));
        for sequence in self.applied[place]..found {
            for (account, amount) in plan.transfer(client, sequence).moves {
                self.balances[account.0 as usize] += amount;
            }
        }
        self.applied[place] = found;
        self.promised[place] = found;
        Ok(())
    }

    fn check_notes(&self, bank: &Bank, reader: &Reader) -> Result<()> {
        let mut notes = reader.range(&bank.notes, ..);
        for (client, &commits) in bank.plan.clients().zip(&self.applied) {
            for sequence in commits.saturating_sub(NOTES_KEPT)..commits {
                let right = notes.next().transpose()?.is_some_and(|(key, note)| {
                    key[..] == Key::of_history(client, sequence).bytes()
                        && note == bank.plan.transfer(client, sequence).note()
                });
                if !right {
                    let note = format!("note {sequence} of client {}", client.0);
                    bail!(Damage(format!("{note} is missing or wrong, or follows a stray one")));
                }
            }
        }
        ensure!(notes.next().transpose()?.is_none(), Damage("there is a note too many".into()));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;
    use koda_kernel::Database;

    use super::*;

    const CLIENT: ClientId = ClientId(1);
    const COMMITS: u64 = NOTES_KEPT + 5;

    fn bank_after_some_commits() -> (Bank, Ledger) {
        let plan = Plan { seed: 1, accounts: 100, clients: 2, full_load: false };
        let bank = Bank::create(Database::in_memory().unwrap(), plan).unwrap();
        for sequence in 0..COMMITS {
            bank.db.transact(|txn| bank.apply(txn, &plan.transfer(CLIENT, sequence))).unwrap();
        }
        (bank, Ledger::new(plan))
    }

    #[track_caller]
    fn finds(cause: &str, ledger: &mut Ledger, bank: &Bank) {
        let error = ledger.check(bank).unwrap_err();
        assert!(error.is::<Damage>() && error.to_string().contains(cause), "{error:#}");
    }

    #[test]
    fn a_lost_acknowledgement_is_noticed() {
        let (bank, mut ledger) = bank_after_some_commits();
        // A commit may be there though its acknowledgement never came.
        ledger.acknowledge(CLIENT, COMMITS - 1);
        ledger.check(&bank).unwrap();
        ledger.acknowledge(CLIENT, COMMITS + 1);
        finds("a commit is lost", &mut ledger, &bank);
    }

    #[test]
    fn an_abort_that_was_not_undone_is_noticed() {
        let (bank, mut ledger) = bank_after_some_commits();
        bank.db.transact(|txn| bank.spoil(txn, CLIENT, &mut Rng::with_seed(1))).unwrap();
        finds("but its transfers come to", &mut ledger, &bank);
    }

    #[test]
    fn a_wrong_or_stray_note_is_noticed() {
        for (sequence, cause) in [(0, "stray"), (COMMITS - 1, "wrong"), (COMMITS, "too many")] {
            let (bank, mut ledger) = bank_after_some_commits();
            let key = Key::of_history(CLIENT, sequence).bytes();
            bank.db.transact(|txn| txn.put(&bank.notes, key, "?")).unwrap();
            finds(cause, &mut ledger, &bank);
        }
    }
}
