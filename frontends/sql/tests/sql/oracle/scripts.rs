//! The scripts whose statements build on each other, put to both sides one statement at a time.

use koda_sql::Script;

use super::Pair;
use super::answers::Trial;

#[test]
#[ignore = "needs KODA_POSTGRES"]
fn scripts_of_schemas_and_sessions_get_postgresqls_answers() {
    let scripts = [
        include_str!("../../scripts/constraints.sql"),
        include_str!("../../scripts/definitions.sql"),
        include_str!("../../scripts/sessions.sql"),
    ];
    for text in scripts {
        let (mut pair, mut script) = (Pair::new(), Script::new(text.as_bytes()));
        while let Some(piece) = script.next_piece().unwrap() {
            // The types of the catalogue's names are not PostgreSQL's.
            if !["FROM pg_constraint", "FROM pg_indexes"].iter().any(|it| piece.text().contains(it))
            {
                pair.score(&Trial { sql: piece.text().into(), ..Trial::default() });
            }
        }
        assert_eq!((pair.differences, pair.refused, pair.unsettled), (0, 0, 0));
    }
}
