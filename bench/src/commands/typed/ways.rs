//! One table of accounts, kept by hand in bytes or as a typed table.

use std::marker::PhantomData;

use anyhow::{Context, Result};
use koda_kernel::{Database, Reader, Table, Transaction, key};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
pub struct Account {
    pub name: String,
    pub email: String,
    pub balance: i64,
    pub opened: u64,
    pub active: bool,
}

impl koda_typed::Record for Account {
    const NAME: &str = "Account";
}

/// The index, if there is one, is a unique one on `email`.
pub trait Way {
    fn insert(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()>;
    fn put(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()>;
    fn deposit(&self, txn: &mut Transaction, id: u64) -> Result<()>;
    fn get(&self, reader: &Reader, id: u64) -> Result<Option<Account>>;
    fn get_by_email(&self, reader: &Reader, email: &str) -> Result<Option<(u64, Account)>>;
    fn scan(&self, reader: &Reader, visit: &mut dyn FnMut(u64, Account)) -> Result<()>;
}

pub struct Typed {
    accounts: koda_typed::Table<u64, Account>,
    by_email: Option<koda_typed::Index<u64, Account>>,
}

impl Typed {
    pub fn open(db: &Database, name: &str, has_index: bool) -> Result<Self> {
        let accounts = koda_typed::Table::open(db, name)?;
        let by_email = has_index.then(|| accounts.open_unique_index(db, &["email"])).transpose()?;
        Ok(Self { accounts, by_email })
    }
}

impl Way for Typed {
    fn insert(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()> {
        Ok(self.accounts.insert(txn, id, account)?)
    }

    fn put(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()> {
        Ok(self.accounts.put(txn, id, account)?)
    }

    fn deposit(&self, txn: &mut Transaction, id: u64) -> Result<()> {
        self.accounts.update(txn, id, |it| it.balance += 1)?.map(drop).context("no account")
    }

    fn get(&self, reader: &Reader, id: u64) -> Result<Option<Account>> {
        Ok(self.accounts.get(reader, id)?)
    }

    fn get_by_email(&self, reader: &Reader, email: &str) -> Result<Option<(u64, Account)>> {
        Ok(self.by_email.as_ref().context("no index")?.get(reader, email)?)
    }

    fn scan(&self, reader: &Reader, visit: &mut dyn FnMut(u64, Account)) -> Result<()> {
        let mut rows = self.accounts.range(reader, ..);
        Ok(rows.try_for_each(|row| row.map(|(id, account)| visit(id, account)))?)
    }
}

/// How a program that uses the kernel alone turns an account into bytes.
pub trait Codec {
    fn encode(account: &Account) -> Result<Vec<u8>>;
    fn decode(bytes: &[u8]) -> Option<Account>;
    fn email(bytes: &[u8]) -> Option<&[u8]>;
}

/// Fields at fixed places, with no names: the cheapest that there is.
pub struct Packed;

impl Packed {
    const NAME_LEN_AT: usize = 17;

    fn texts(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
        let (name_len, texts) = bytes.get(Self::NAME_LEN_AT..)?.split_first_chunk()?;
        texts.split_at_checked(u16::from_le_bytes(*name_len).into())
    }
}

impl Codec for Packed {
    fn encode(Account { name, email, balance, opened, active }: &Account) -> Result<Vec<u8>> {
        let name_len = u16::try_from(name.len())?.to_le_bytes();
        let numbers = [balance.to_le_bytes(), opened.to_le_bytes()];
        let active = [u8::from(*active)];
        Ok([numbers.as_flattened(), &active, &name_len, name.as_bytes(), email.as_bytes()].concat())
    }

    fn decode(bytes: &[u8]) -> Option<Account> {
        let (name, email) = Self::texts(bytes)?;
        Some(Account {
            name: str::from_utf8(name).ok()?.into(),
            email: str::from_utf8(email).ok()?.into(),
            balance: i64::from_le_bytes(*bytes.first_chunk()?),
            opened: u64::from_le_bytes(*bytes[8..].first_chunk()?),
            active: bytes[16] != 0,
        })
    }

    fn email(bytes: &[u8]) -> Option<&[u8]> {
        Self::texts(bytes).map(|(_, email)| email)
    }
}

/// The bytes that a typed table has.
pub struct MessagePack;

impl Codec for MessagePack {
    fn encode(account: &Account) -> Result<Vec<u8>> {
        Ok(rmp_serde::to_vec_named(account)?)
    }

    fn decode(bytes: &[u8]) -> Option<Account> {
        rmp_serde::from_slice(bytes).ok()
    }

    fn email(bytes: &[u8]) -> Option<&[u8]> {
        #[derive(Deserialize)]
        struct Part<'a> {
            email: &'a str,
        }
        rmp_serde::from_slice::<Part<'_>>(bytes).ok().map(|part| part.email.as_bytes())
    }
}

pub struct ByHand<C> {
    accounts: Table,
    by_email: Option<Table>,
    codec: PhantomData<C>,
}

impl<C: Codec> ByHand<C> {
    pub fn open(db: &Database, name: &str, has_index: bool) -> Result<Self> {
        let by_email = has_index.then(|| db.open_table(&format!("{name} by email"))).transpose()?;
        Ok(Self { accounts: db.open_table(name)?, by_email, codec: PhantomData })
    }

    fn decode(bytes: &[u8]) -> Result<Account> {
        C::decode(bytes).context("a malformed account")
    }
}

impl<C: Codec> Way for ByHand<C> {
    fn insert(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()> {
        let key = key::from_u64(id);
        txn.insert(&self.accounts, key, C::encode(account)?)?;
        Ok(self.by_email.iter().try_for_each(|index| txn.insert(index, &account.email, key))?)
    }

    fn put(&self, txn: &mut Transaction, id: u64, account: &Account) -> Result<()> {
        let (key, record) = (key::from_u64(id), C::encode(account)?);
        let Some(index) = &self.by_email else { return Ok(txn.put(&self.accounts, key, record)?) };
        let old = txn.get_for_update(&self.accounts, key)?;
        txn.put(&self.accounts, key, record)?;
        let old_email = old.as_deref().and_then(C::email);
        if old_email != Some(account.email.as_bytes()) {
            old_email.map(|email| txn.delete(index, email)).transpose()?;
            txn.insert(index, &account.email, key)?;
        }
        Ok(())
    }

    fn deposit(&self, txn: &mut Transaction, id: u64) -> Result<()> {
        let key = key::from_u64(id);
        let mut account =
            Self::decode(&txn.get_for_update(&self.accounts, key)?.context("no account")?)?;
        account.balance += 1;
        Ok(txn.put(&self.accounts, key, C::encode(&account)?)?)
    }

    fn get(&self, reader: &Reader, id: u64) -> Result<Option<Account>> {
        reader.get(&self.accounts, key::from_u64(id))?.map(|it| Self::decode(&it)).transpose()
    }

    fn get_by_email(&self, reader: &Reader, email: &str) -> Result<Option<(u64, Account)>> {
        let key = reader.get(self.by_email.as_ref().context("no index")?, email)?;
        let Some(id) = key.as_deref().and_then(key::to_u64) else { return Ok(None) };
        Ok(self.get(reader, id)?.map(|account| (id, account)))
    }

    fn scan(&self, reader: &Reader, visit: &mut dyn FnMut(u64, Account)) -> Result<()> {
        reader.range(&self.accounts, ..).try_for_each(|row| {
            let (key, record) = row?;
            visit(key::to_u64(&key).context("a malformed key")?, Self::decode(&record)?);
            Ok(())
        })
    }
}
