//! A command of DBQ, parsed. Names are looked up only when it runs.

use crate::{Access, Allow, Find, KeyId, Retain};

pub struct Statement<'a> {
    pub verb: Verb<'a>,
    pub retain: Retain<'a>,
    /// Its offset in the command.
    pub at: usize,
}

pub enum Verb<'a> {
    Bind {
        subschema: Option<&'a str>,
        database: String,
    },
    Unbind,
    Ready {
        realms: Vec<&'a str>,
        allow: Allow,
        access: Access,
        waits: bool,
    },
    Find {
        find: Find<'a>,
        gets: bool,
    },
    FindAll {
        keeplist: &'a str,
        find: Find<'a>,
    },
    Get(Vec<&'a str>),
    Modify(Vec<&'a str>),
    Store {
        record: &'a str,
        realm: Option<&'a str>,
    },
    Erase {
        record: Option<&'a str>,
        takes_all: bool,
    },
    /// An empty list of sets stands for `ALL`.
    Link {
        how: Linking,
        record: Option<&'a str>,
        sets: Vec<&'a str>,
    },
    Keep(KeyId<'a>, &'a str),
    Free(KeyId<'a>),
    FreeAllCurrent,
    FreeAll(Vec<&'a str>),
    Commit {
        retains: bool,
    },
    Rollback,
    Move {
        value: String,
        item: &'a str,
    },
    If {
        test: Test<'a>,
        is_negated: bool,
        then: Option<Box<Statement<'a>>>,
    },
    Loop {
        count: Option<i64>,
        body: Vec<Statement<'a>>,
    },
    Prompt(bool),
    Show(Topic<'a>),
    Exit,
}

#[derive(Clone, Copy)]
pub enum Linking {
    Connect,
    Disconnect,
    Reconnect,
}

pub enum Test<'a> {
    Set(Role, Option<&'a str>),
    Null(KeyId<'a>),
    Also(KeyId<'a>, KeyId<'a>),
    Kept(KeyId<'a>, &'a str),
}

#[derive(Clone, Copy)]
pub enum Role {
    Owner,
    Member,
    Tenant,
    Empty,
}

pub enum Topic<'a> {
    List(List),
    Text(String),
    /// Records or items of the work area.
    Values(Vec<&'a str>),
}

#[derive(Clone, Copy)]
pub enum List {
    Currency,
    Keeplists,
    Realms,
    Records,
    Sets,
    Schema,
    Help,
}
