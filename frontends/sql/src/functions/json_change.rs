//! Functions and operators that make one `jsonb` from another.

use koda_values::json::Node;
use koda_values::{FromValue, Value};

use super::json::{place, subscript};
use super::{Arguments, Function, pure};
use crate::Result;
use crate::Type::{self, Boolean, Integer, Jsonb, Text};

const TEXTS: Type = Type::TEXTS;

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    pure("||", &[Jsonb, Jsonb], Jsonb, concatenate),
    pure("-", &[Jsonb, Text], Jsonb, |a| without_keys(a, &a.values[1..])),
    pure("-", &[Jsonb, TEXTS], Jsonb, |a| without_keys(a, a.items(1)?)),
    pure("-", &[Jsonb, Integer], Jsonb, without_item),
    pure("#-", &[Jsonb, TEXTS], Jsonb, |a| at_path(a, Change::Delete)),
    pure("jsonb_set", &[Jsonb, TEXTS, Jsonb, Boolean], Jsonb, |a| {
        at_path(a, Change::Set { new: a.node(2)?, creates: a.or(3, true)? })
    }).optional(1),
    pure("jsonb_insert", &[Jsonb, TEXTS, Jsonb, Boolean], Jsonb, |a| {
        at_path(a, Change::Insert { new: a.node(2)?, is_after: a.or(3, false)? })
    }).optional(1),
];

#[derive(Clone, Copy)]
enum Change<'a> {
    Delete,
    Set { new: &'a Node, creates: bool },
    Insert { new: &'a Node, is_after: bool },
}

impl Change<'_> {
    /// What it adds where the path's last step finds nothing.
    fn addition(self) -> Option<Node> {
        match self {
            Self::Set { new, creates: true } | Self::Insert { new, .. } => Some(new.clone()),
            _ => None,
        }
    }
}

fn jsonb(node: &Node) -> Result<Value> {
    Ok(koda_values::Jsonb::from_node(node)?.into())
}

fn concatenate(a: Arguments<'_>) -> Result<Value> {
    let items = |node: &Node| match node {
        Node::Array(items) => items.clone(),
        other => vec![other.clone()],
    };
    jsonb(&match (a.node(0)?, a.node(1)?) {
        (Node::Object(old), Node::Object(new)) => {
            Node::Object(old.all().iter().chain(new.all()).cloned().collect())
        }
        (front, back) => Node::Array([items(front), items(back)].concat()),
    })
}

fn without_keys(a: Arguments<'_>, keys: &[Value]) -> Result<Value> {
    let keys = Vec::from_iter(keys.iter().filter_map(|key| <&str>::from_value(key).ok()));
    let mut node = a.node(0)?.clone();
    match &mut node {
        Node::Object(pairs) => keys.iter().for_each(|key| pairs.remove(key)),
        Node::Array(items) => {
            items.retain(|item| !matches!(item, Node::String(own) if keys.contains(&&**own)))
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot delete from scalar"),
    }
    jsonb(&node)
}

fn without_item(a: Arguments<'_>) -> Result<Value> {
    let mut items = match a.node(0)? {
        Node::Array(items) => items.clone(),
        Node::Object(_) => {
            bail!(INVALID_PARAMETER_VALUE, "cannot delete from object using integer index")
        }
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot delete from scalar"),
    };
    if let Some(place) = place(a.get(1)?, items.len()) {
        items.remove(place);
    }
    jsonb(&Node::Array(items))
}

fn at_path(a: Arguments<'_>, change: Change<'_>) -> Result<Value> {
    let mut node = a.node(0)?.clone();
    let is_empty = match &node {
        Node::Array(items) => items.is_empty(),
        Node::Object(pairs) => pairs.all().is_empty(),
        _ => bail!(INVALID_PARAMETER_VALUE, "cannot change a path in scalar"),
    };
    if !is_empty || change.addition().is_some() {
        apply(&mut node, a.items(1)?, 1, change)?;
    }
    jsonb(&node)
}

/// `number` is that of the path's first step, for messages.
fn apply(node: &mut Node, path: &[Value], number: usize, change: Change<'_>) -> Result<()> {
    let Some((step, rest)) = path.split_first() else { return Ok(()) };
    let Some(step) = Option::<&str>::from_value(step)? else {
        bail!(NULL_NOT_ALLOWED, "path element at position {number} is null")
    };
    match node {
        Node::Object(pairs) => match (pairs.get_mut(step), change) {
            (Some(inner), _) if !rest.is_empty() => apply(inner, rest, number + 1, change)?,
            (Some(_), Change::Delete) => pairs.remove(step),
            (Some(inner), Change::Set { new, .. }) => inner.clone_from(new),
            (Some(_), Change::Insert { .. }) => {
                bail!(INVALID_PARAMETER_VALUE, "cannot replace existing key")
            }
            (None, _) => {
                if let Some(new) = change.addition().filter(|_| rest.is_empty()) {
                    pairs.set(step, new);
                }
            }
        },
        Node::Array(items) => {
            let Some(subscript) = subscript(step) else {
                bail!(
                    INVALID_TEXT,
                    "path element at position {number} is not an integer: \"{step}\""
                )
            };
            match (place(subscript, items.len()), change) {
                (Some(at), _) if !rest.is_empty() => {
                    apply(&mut items[at], rest, number + 1, change)?
                }
                (Some(at), Change::Delete) => drop(items.remove(at)),
                (Some(at), Change::Set { new, .. }) => items[at].clone_from(new),
                (Some(at), Change::Insert { new, is_after }) => {
                    items.insert(at + usize::from(is_after), new.clone())
                }
                (None, _) => {
                    if let Some(new) = change.addition().filter(|_| rest.is_empty()) {
                        items.insert(if subscript < 0 { 0 } else { items.len() }, new);
                    }
                }
            }
        }
        _ => {}
    }
    Ok(())
}
