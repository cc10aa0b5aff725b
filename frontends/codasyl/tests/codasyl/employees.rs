//! IDMS's employee schema, EMPSCHM, translated from the XML of the diagram editor `dmlj`.

use koda_codasyl::{Loader, Schema, Value};
use roxmltree::{Document, Node};

use crate::{assert_sound, database, run};

fn children<'a>(node: Node<'a, 'a>, tag: &'static str) -> Vec<Node<'a, 'a>> {
    node.children().filter(|child| child.has_tag_name(tag)).collect()
}

/// What an attribute such as `//@records.3/@keys.1` leads to.
fn follow<'a>(node: Node<'a, 'a>, attribute: &str) -> Option<Node<'a, 'a>> {
    let mut steps =
        node.attribute(attribute)?.split("/@").skip(1).map(|step| step.split_once('.').unwrap());
    steps.try_fold(node.document().root_element(), |at, (tag, place)| {
        at.children().filter(|child| child.has_tag_name(tag)).nth(place.parse().unwrap())
    })
}

fn name<'a>(node: Node<'a, 'a>) -> &'a str {
    node.attribute("name").unwrap()
}

/// A group becomes its items, which repeat as it does.
fn item(element: Node<'_, '_>) -> Option<String> {
    let picture = element.attribute("picture").filter(|_| name(element) != "FILLER")?;
    let width = |part: &str| {
        part.split_once('(').map_or(part.len(), |(_, n)| n.trim_end_matches(')').parse().unwrap())
    };
    let (whole, fraction) = picture
        .trim_start_matches('S')
        .split_once('V')
        .unwrap_or((picture.trim_start_matches('S'), ""));
    let ty = match &picture[..1] {
        "X" => format!("CHARACTER {}", width(whole)),
        "S" => format!("PACKED DECIMAL {} -{}", width(whole) + width(fraction), width(fraction)),
        _ => format!("UNSIGNED NUMERIC {}", width(whole)),
    };
    let groups = std::iter::successors(Some(element), |at| follow(*at, "parent"));
    let counts = groups
        .flat_map(|at| children(at, "occursSpecification"))
        .map(|it| it.attribute("count").unwrap());
    Some(format!(
        "ITEM IS {} TYPE {ty} {}\n",
        name(element),
        String::from_iter(counts.map(|n| format!("OCCURS {n}")))
    ))
}

fn sorted(key: Node<'_, '_>) -> String {
    let part = |it: Node<'_, '_>| {
        format!(
            "{} {} ",
            it.attribute("sortSequence").unwrap_or("ASCENDING"),
            name(follow(it, "element").unwrap())
        )
    };
    let duplicates = key.attribute("duplicatesOption").unwrap_or("FIRST").replace('_', " ");
    format!(
        "SORTED {} DUPLICATES {duplicates}",
        String::from_iter(children(key, "elements").into_iter().map(part))
    )
}

#[test]
#[ignore = "needs KODA_TEST_DATA"]
fn the_employee_schema_compiles_loads_and_can_be_walked() {
    let data = std::env::var("KODA_TEST_DATA").expect("KODA_TEST_DATA must name the data folder");
    let xml = std::fs::read_to_string(format!("{data}/codasyl/empschm.xml")).unwrap();
    let document = Document::parse(&xml).unwrap();
    let root = document.root_element();
    let mut ddl = String::from_iter(
        children(root, "areas").into_iter().map(|area| format!("AREA {}\n", name(area))),
    );
    let mut storage = String::new();
    let mut owned = Vec::new();
    for record in children(root, "records") {
        let own = name(record);
        let area = follow(record, "areaSpecification").unwrap().parent().unwrap();
        ddl += &format!("RECORD {own} WITHIN {}\n", name(area));
        ddl.extend(children(record, "elements").into_iter().filter_map(item));
        if let Some(key) = follow(record, "calcKey") {
            ddl += &format!(
                "SET CALC-{own} OWNER SYSTEM MEMBER {own} INSERTION AUTOMATIC RETENTION FIXED ORDER {}\n",
                sorted(key)
            );
            let item = name(follow(children(key, "elements")[0], "element").unwrap());
            storage += &format!("SET CALC-{own} MODE CALC MEMBER {own} KEY {item}\n");
        }
        for via in children(record, "viaSpecification") {
            storage += &format!(
                "RECORD {own} PLACEMENT CLUSTERED VIA {}\n",
                name(follow(via, "set").unwrap())
            );
        }
    }
    for set in children(root, "sets") {
        let owner = children(set, "owner").first().map(|it| name(follow(*it, "record").unwrap()));
        ddl += &format!("SET {} OWNER {}\n", name(set), owner.unwrap_or("SYSTEM"));
        for member in children(set, "members") {
            let (retention, insertion) = member
                .attribute("membershipOption")
                .unwrap_or("MANDATORY_AUTOMATIC")
                .split_once('_')
                .unwrap();
            let order = follow(member, "sortKey")
                .map_or(set.attribute("order").unwrap_or("FIRST").into(), sorted);
            let record = name(follow(member, "record").unwrap());
            ddl += &format!(
                "MEMBER {record} INSERTION {insertion} RETENTION {retention} ORDER {order}\n"
            );
            owned.extend(
                owner.map(|owner| [name(set), owner, record].map(|it| it.replace('-', "_"))),
            );
        }
    }
    let (db, mut dbq) =
        database(&format!("SCHEMA EMPSCHM {ddl} STORAGE SCHEMA S FOR EMPSCHM {storage}"));

    // Three records of each type, with 1, 2 or 3 in each item that has a whole digit. The first
    // owns all.
    let mut loader = Loader::begin(&db).unwrap();
    let tables = Schema::of(&mut db.control()).unwrap().unwrap().tables();
    for (table, columns) in tables.iter().filter(|(_, columns)| columns[0].0 == "_KEY") {
        let names = Vec::from_iter(
            columns.iter().map(|(name, _)| name.clone()).filter(|it| !it.contains("PERCENT")),
        );
        loader.table(table, table, &names).unwrap();
        for n in 1..=3 {
            let mut row = vec![Value::from(n); names.len()];
            row[0] = format!("{table}{n}").into();
            loader.row(1, &row).unwrap();
        }
    }
    for [set, owner, member] in &owned {
        loader.table(set, set, &["OWNER".into(), "MEMBER".into()]).unwrap();
        (1..=3).for_each(|n| {
            loader.row(1, &[format!("{owner}1").into(), format!("{member}{n}").into()]).unwrap()
        });
    }
    assert_eq!(loader.commit().unwrap().records, 39);
    run(&mut dbq, "READY UPDATE");
    for [set, owner, member] in &owned {
        assert_eq!(
            run(
                &mut dbq,
                &format!("FIND FIRST {owner}; LOOP FIND NEXT {member} WITHIN {set}; SHOW '+'")
            ),
            "+ + +"
        );
    }
    let walk = "MOVE 2 TO EMP-ID-0415; FIND FIRST WITHIN CALC-EMPLOYEE USING EMP-ID-0415; FIND OWNER WITHIN DEPT-EMPLOYEE;
                GET DEPT-ID-0410; FIND FIRST EMPLOYEE; LOOP FIND NEXT WITHIN EMP-EXPERTISE; GET SKILL-LEVEL-0425";
    assert_eq!(run(&mut dbq, walk), "1 3 2 1");
    assert_eq!(assert_sound(&db).sets, 19);
}
