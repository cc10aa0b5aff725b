//! Bachman diagrams. Names hold only letters, digits and underscores, so quotes suffice for them.

use super::Model;

/// A language for diagrams.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Diagram {
    /// A flowchart of Mermaid.
    Mermaid,
    /// The language of Graphviz.
    Dot,
}

impl Diagram {
    fn record(self, node: &str, name: &str, areas: &str) -> String {
        match self {
            Self::Mermaid => format!("{node}[\"{name}<br/>in {areas}\"]"),
            Self::Dot => format!("{node} [shape=box, label=\"{name}\\nin {areas}\"];"),
        }
    }

    fn system(self, node: &str) -> String {
        match self {
            Self::Mermaid => format!("{node}([\"SYSTEM\"])"),
            Self::Dot => format!("{node} [shape=ellipse, label=\"SYSTEM\"];"),
        }
    }

    fn arrow(self, from: &str, to: &str, name: &str, terms: &str) -> String {
        match self {
            Self::Mermaid => format!("{from} -->|\"{name}<br/>{terms}\"| {to}"),
            Self::Dot => format!("{from} -> {to} [label=\"{name}\\n{terms}\"];"),
        }
    }
}

pub fn draw(model: &Model, language: Diagram) -> String {
    let mut lines = Vec::new();
    for record in model.records.iter() {
        let areas = Vec::from_iter(record.areas.iter().map(|no| model.areas[*no].name.as_str()));
        lines.push(language.record(&format!("r{}", record.no.0), &record.name, &areas.join(", ")));
    }
    for set in model.sets.iter() {
        let from = set.owner.map_or_else(|| format!("s{}", set.no.0), |no| format!("r{}", no.0));
        lines.extend(set.owner.is_none().then(|| language.system(&from)));
        let order = if set.is_calc { "CALC" } else { set.order.word() };
        for member in &set.members {
            let to = format!("r{}", member.record.0);
            let terms = member.terms();
            lines.push(language.arrow(&from, &to, &set.name, &format!("{terms}, {order}")));
        }
    }
    let body: String = lines.iter().map(|line| format!("    {line}\n")).collect();
    match language {
        Diagram::Mermaid => format!("flowchart TD\n{body}"),
        Diagram::Dot => format!("digraph \"{}\" {{\n{body}}}\n", model.name),
    }
}
