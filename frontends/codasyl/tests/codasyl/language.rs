//! Types, checks, subschemas, and mistakes in a schema.

use std::ops::ControlFlow;

use koda_codasyl::{Status, define};
use koda_kernel::Database;

use crate::{WORKSHOP, assert_sound, database, run, workshop};

#[test]
fn each_type_holds_its_values_and_each_check_is_tested() {
    let (db, mut dbq) = database(
        "\u{feff}schema name is Odd-Ones. area a, area b.\r\n* a comment
         record name is order within a, b check is low <= high
           item name type is character 6 default 'it''s'
           item low type unsigned octaword, item high default 340282366920938463463374607431768211455 type unsigned octaword
           item price type left separate numeric 31 scale -2 default -0.5
           item day type date, item ratio type f_floating default 0.1
           item score occurs 2 times type byte 1 check score lt 100
         record line within a item name type character 2
         set lines member line retention optional insertion manual check name ne name of order owner order.",
    );
    let most = u128::MAX;
    assert_eq!(
        run(&mut dbq, "READY UPDATE; STORE ORDER WITHIN B; GET"),
        format!("it's 0 {most} -0.50 1858-11-17 0.1 0 0")
    );
    assert_eq!(
        run(&mut dbq, "MOVE '2024-02-29 13:05' TO DAY; MOVE 90 TO SCORE(2); MODIFY; GET DAY SCORE"),
        "2024-02-29 13:05:00 0 90"
    );
    assert_eq!(
        run(
            &mut dbq,
            "FIND FIRST WITHIN B WHERE RATIO = 0.1 AND -\n DAY > '2024-02-29' AND PRICE < 0; GET NAME"
        ),
        "it's"
    );
    assert_eq!(run(&mut dbq, "MOVE 'soon' TO DAY"), "CONVERR");
    assert_eq!(run(&mut dbq, "MOVE 'x' TO NAME"), "SYNTAX");
    assert_eq!(run(&mut dbq, "MOVE 100 TO SCORE(1); MODIFY SCORE(1)"), "CHKITEM");
    assert_eq!(run(&mut dbq, "MOVE 2 TO LOW; MOVE 1 TO HIGH; MODIFY LOW, HIGH"), "CHKRECORD");
    assert_eq!(
        run(&mut dbq, "MOVE 'é' TO NAME OF ORDER; MODIFY NAME; STORE LINE; CONNECT TO ALL"),
        ""
    );
    assert_eq!(run(&mut dbq, "MOVE 'é' TO NAME OF LINE; MODIFY"), "CHKMEMBER");
    assert_eq!(
        run(&mut dbq, "MOVE 'x' TO NAME OF LINE; MODIFY; FIND OWNER WITHIN LINES; GET NAME"),
        "é"
    );
    assert_eq!(run(&mut dbq, "MOVE 'x' TO NAME OF ORDER; MODIFY NAME"), "CHKMEMBER");
    assert_eq!(run(&mut dbq, "MOVE 'y' TO NAME OF ORDER; MODIFY NAME; GET NAME"), "y");
    assert_eq!(run(&mut dbq, "COMMIT"), "");
    assert_sound(&db);
}

#[test]
fn a_subschema_renames_and_converts_and_hidden_sets_are_kept() {
    let (db, mut dbq) = workshop(
        "SUBSCHEMA BUYER FOR WORKSHOP ALIAS RECORD SUPPLIER IS VENDOR ALIAS ITEM SUP_NAME IS FIRM
         REALM DESK IS TRADE RECORD SUPPLIER ITEM SUP_NAME RECORD OFFER ITEM PRICE TYPE CHARACTER 2 SET PAPERS",
    );
    assert_eq!(
        run(&mut dbq, "BIND BUYER FOR WORKSHOP; READY DESK UPDATE; FIND FIRST PART"),
        "SYNTAX"
    );
    assert_eq!(
        run(&mut dbq, "FIND FIRST VENDOR; GET FIRM; LOOP FETCH NEXT WITHIN PAPERS"),
        "ACME 10 20"
    );
    assert_eq!(run(&mut dbq, "MOVE 'x' TO PRICE; STORE OFFER"), "NONDIGIT");
    assert_eq!(run(&mut dbq, "STORE VENDOR; FIND FIRST VENDOR; ERASE; COMMIT"), "");
    assert_eq!(assert_sound(&db).links, 12);
}

#[test]
fn a_mistake_is_shown_in_its_line() {
    let db = Database::in_memory().unwrap();
    let error =
        define(&db, "SCHEMA S AREA A\nRECORD R WITHIN A\n  ITEM I TYPE DATE PIC X").unwrap_err();
    let expected = "line 3, column 20: %DBM-F-SYNTAX, expected OCCURS, DEFAULT, WITHIN, CHECK, ITEM, or the next \
                    entry, but found \"PIC\"\n      ITEM I TYPE DATE PIC X\n                       ^";
    assert_eq!(error.to_string(), expected);
    for (old, new, line, why) in [
        ("RETENTION MANDATORY", "RETENTION NEVER", 24, "expected FIXED, MANDATORY or OPTIONAL"),
        ("MEMBER SUPPLIER", "MEMBER SELLER", 20, "no record \"SELLER\""),
        ("USED_IN OWNER PART", "USED_IN OWNER LINK", 24, "owner cannot be its member"),
        ("MEMBER MEMO", "MEMBER MEMO ORDER FIRST", 29, "same ORDER"),
        ("CHARACTER 2", "CHARACTER 2 OCCURS 2", 18, "cannot be a key"),
        ("CHECK", &format!("CHECK {}", "(".repeat(9999)), 9, "nest at most"),
    ] {
        let error = define(&db, &WORKSHOP.replace(old, new)).unwrap_err();
        assert!(error.line() == Some(line) && error.message().contains(why), "{error}");
    }
    assert_eq!(db.areas().len(), 1);
}

#[test]
fn the_shell_asks_for_values_and_a_loop_can_be_interrupted() {
    struct Person(Vec<&'static str>, Vec<String>);
    impl koda_codasyl::Terminal for Person {
        fn print(&mut self, line: &str) -> ControlFlow<()> {
            self.1.print(line)
        }
        fn ask(&mut self, prompt: &str) -> ControlFlow<(), Option<String>> {
            self.1.push(prompt.into());
            ControlFlow::Continue(self.0.pop().map(Into::into))
        }
        fn is_interrupted(&mut self) -> bool {
            self.1.len() > 3
        }
    }
    let mut dbq = workshop("").1;
    let mut person = Person(vec!["P7"], Vec::new());
    let command = "READY UPDATE; STORE PART; SET NOPROMPT; FIND FIRST PART USING PART_NO; LOOP GET";
    assert_eq!(dbq.run(command, 1, &mut person).unwrap_err().status(), Status::Stopped);
    assert_eq!(
        person.1,
        ["PART_NO [P2] = ", "PART_NAME [WHEEL] = ", "PART_NO = P7", "PART_NAME = WHEEL"]
    );
}
