//! The set entry of a schema.

use super::record::{field_of, no_item};
use super::{declare, once};
use crate::Result;
use crate::condition::{Field, Written};
use crate::schema::{
    Duplicates, KeyPart, Member, Model, Order, RecordType, Retention, SetNo, SetType,
};
use crate::syntax::Parser;

const CLAUSES: &[&str] = &[
    "OWNER",
    "MEMBER",
    "INSERTION",
    "RETENTION",
    "ORDER",
    "CHECK",
    "ASCENDING",
    "DESCENDING",
    "DUPLICATES",
];
const DIRECTIONS: &[(&str, bool)] = &[("ASCENDING", false), ("DESCENDING", true)];

struct Declared<'a> {
    member: Member,
    order: Order,
    check: Option<Written<'a>>,
    at: usize,
}

pub fn read(parser: &mut Parser<'_>, model: &mut Model) -> Result<()> {
    let at = parser.peek().at;
    let (number, name) = declare::<SetNo>(parser, model, "a set")?;
    let mut owner = None;
    let mut declared = Vec::new();
    loop {
        let clause = parser.next_clause();
        if parser.clause("OWNER") {
            let record = (!parser.eat("SYSTEM")).then(|| parser.known(&model.records));
            once(&mut owner, clause, record.transpose()?)?;
        } else if parser.eat("MEMBER") {
            declared.push(member(parser, model)?);
        } else {
            let of_member = if declared.is_empty() { "" } else { "ORDER, CHECK, " };
            parser.end_entry(&format!("{of_member}OWNER, MEMBER"))?;
            break;
        }
    }
    let (Some(owner), Some(first)) = (owner, declared.first()) else {
        return Err(error!(Syntax, "{name} needs an OWNER and a MEMBER").at(at));
    };
    let no = SetNo(number);
    let order = first.order;
    let mut set = SetType { no, name, owner, members: Vec::new(), order, is_calc: false };
    for one in declared {
        let at = one.at;
        admit(&mut set, one, model).map_err(|error| error.at(at))?;
    }
    set.owner.iter().for_each(|owner| model.records[*owner].owns.push(no));
    set.members.iter().for_each(|member| model.records[member.record].joins.push(no));
    model.sets.insert(no, &set.name.clone(), set);
    Ok(())
}

fn member<'a>(parser: &mut Parser<'a>, model: &Model) -> Result<Declared<'a>> {
    let at = parser.peek().at;
    let record = &model.records[parser.known(&model.records)?];
    let mut insertion = None;
    let mut retention = None;
    let mut order = None;
    let mut check = None;
    let mut duplicates = None;
    loop {
        let clause = parser.next_clause();
        if parser.clause("INSERTION") {
            once(
                &mut insertion,
                clause,
                parser.choose(&[("AUTOMATIC", true), ("MANUAL", false)])?,
            )?;
        } else if parser.clause("RETENTION") {
            use Retention::{Fixed, Mandatory, Optional};
            let words = [("FIXED", Fixed), ("MANDATORY", Mandatory), ("OPTIONAL", Optional)];
            once(&mut retention, clause, parser.choose(&words)?)?;
        } else if parser.clause("ORDER") {
            once(&mut order, clause, ordering(parser, record)?)?;
        } else if parser.clause("DUPLICATES") {
            use Duplicates::{First, Last, NotAllowed};
            let rule = parser.choose(&[("FIRST", First), ("LAST", Last), ("NOT", NotAllowed)])?;
            if rule == NotAllowed {
                parser.expect("ALLOWED")?;
            }
            once(&mut duplicates, clause, (rule, clause.at))?;
        } else if parser.clause("CHECK") {
            once(&mut check, clause, parser.condition()?)?;
        } else {
            break;
        }
    }
    let missing = |clause| parser.expected(format_args!("the {clause} of {}", record.name));
    let is_automatic = insertion.ok_or_else(|| missing("INSERTION"))?;
    let retention = retention.ok_or_else(|| missing("RETENTION"))?;
    let (order, key) = order.unwrap_or((Order::Last, Vec::new()));
    let order = match (order, duplicates) {
        (order, None) => order,
        (Order::Sorted(_), Some((rule, _))) => Order::Sorted(rule),
        (_, Some((_, at))) => return Err(error!(Syntax, "DUPLICATES needs ORDER SORTED").at(at)),
    };
    let member = Member { record: record.no, is_automatic, retention, key, check: None };
    Ok(Declared { member, order, check, at })
}

fn ordering(parser: &mut Parser<'_>, record: &RecordType) -> Result<(Order, Vec<KeyPart>)> {
    let all =
        [Order::First, Order::Last, Order::Next, Order::Prior, Order::Sorted(Duplicates::Last)];
    let order = parser.choose(&all.map(|order| (order.word(), order)))?;
    let mut key = Vec::new();
    if matches!(order, Order::Sorted(_)) {
        parser.eat("BY");
        let mut direction = Some(parser.choose(DIRECTIONS)?);
        while let Some(is_descending) = direction {
            key.extend(parser.names(CLAUSES, |parser| parser.key_part(record, is_descending))?);
            direction = parser.pick(DIRECTIONS);
        }
    }
    Ok((order, key))
}

fn admit(set: &mut SetType, declared: Declared<'_>, model: &Model) -> Result<()> {
    let Declared { mut member, order, check, .. } = declared;
    let record = &model.records[member.record];
    let owner = set.owner.map(|no| &model.records[no]);
    let shape = |member: &Member| {
        Vec::from_iter(member.key.iter().map(|part| (part.class, part.is_descending)))
    };
    if set.owner == Some(record.no) {
        bail!(Syntax, "a set's owner cannot be its member: link them by a record in two sets");
    } else if set.member(record.no).is_some() {
        bail!(Syntax, "{} is a member of {} already", record.name, set.name);
    } else if order != set.order {
        bail!(Syntax, "all members of {} must declare the same ORDER and DUPLICATES", set.name);
    } else if set.members.first().is_some_and(|first| shape(first) != shape(&member)) {
        bail!(Syntax, "all members of {} must have keys of like types and directions", set.name);
    }
    let bound = check.map(|check| {
        check.bind(&|name| {
            if let Some((field, ty)) = field_of(record, name)? {
                return Ok((Field::Own(field), ty));
            }
            let found = owner.map(|owner| field_of(owner, name)).transpose()?.flatten();
            let (field, ty) = found.ok_or_else(|| no_item(record, name.name))?;
            Ok((Field::Other(field), ty))
        })
    });
    member.check = bound.transpose()?;
    set.members.push(member);
    Ok(())
}

impl Parser<'_> {
    pub(super) fn key_part(&mut self, record: &RecordType, is_descending: bool) -> Result<KeyPart> {
        let at = self.peek().at;
        let item = self.item_of(record)?;
        if item.occurs.is_some() {
            return Err(error!(Syntax, "{} repeats, so it cannot be a key", item.name).at(at));
        }
        Ok(KeyPart { field: item.first, class: item.ty.class(), is_descending })
    }
}
