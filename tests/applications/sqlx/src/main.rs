//! Its arguments are a server's URL and the folder of the migrations.

use std::error::Error;
use std::fmt::Debug;
use std::path::Path;

use sqlx::error::ErrorKind;
use sqlx::migrate::{MigrateDatabase, Migrator};
use sqlx::postgres::types::PgInterval;
use sqlx::postgres::{PgListener, PgPool};
use sqlx::types::chrono::{DateTime, NaiveDate, NaiveTime};
use sqlx::types::{JsonValue, Uuid};
use sqlx::{Decode, Encode, Executor, Postgres, Row, Type, query, query_scalar};

type Outcome = Result<(), Box<dyn Error>>;

async fn comes_back<T>(pool: &PgPool, column: &str, value: T) -> Outcome
where
    T: for<'a> Encode<'a, Postgres> + for<'a> Decode<'a, Postgres> + Type<Postgres>,
    T: Clone + Debug + PartialEq + Send + Unpin,
{
    query(&format!("UPDATE item SET {column} = $1")).bind(value.clone()).execute(pool).await?;
    let select = format!("SELECT {column} FROM item WHERE {column} = $1");
    assert_eq!(query_scalar::<_, T>(&select).bind(value.clone()).fetch_one(pool).await?, value);
    Ok(())
}

async fn types(pool: &PgPool) -> Outcome {
    let instant = DateTime::from_timestamp(1_700_000_000, 123_456_000).unwrap();
    comes_back(pool, "flag", true).await?;
    comes_back(pool, "small", 7i16).await?;
    comes_back(pool, "ratio", 0.5f32).await?;
    comes_back(pool, "weight", -0.1f64).await?;
    comes_back(pool, "note", String::from("it's é")).await?;
    comes_back(pool, "data", vec![0u8, 255]).await?;
    comes_back(pool, "day", NaiveDate::from_ymd_opt(1999, 12, 31).unwrap()).await?;
    comes_back(pool, "hour", NaiveTime::from_hms_micro_opt(23, 59, 1, 5).unwrap()).await?;
    comes_back(pool, "plain", instant.naive_utc()).await?;
    comes_back(pool, "zoned", instant).await?;
    comes_back(pool, "span", PgInterval { months: 1, days: -2, microseconds: 3 }).await?;
    comes_back(pool, "tag", Uuid::from_u128(0xfeed)).await?;
    comes_back(pool, "body", r#"{"a": [1, null]}"#.parse::<JsonValue>()?).await?;
    comes_back(pool, "sizes", vec![Some(1), None]).await?;
    comes_back(pool, "words", vec![String::from("a,b"), String::new()]).await?;

    // The driver looks a type of the user's up in the catalogue.
    let both = "UPDATE item SET mood = $1::text::mood, price = $2::text::numeric RETURNING mood, price::text";
    let row = query(both).bind("glad").bind("1.5").fetch_one(pool).await?;
    assert_eq!((row.get_unchecked(0), row.get(1)), ("glad", "1.50"));
    Ok(())
}

/// What the macro `query!` asks as a program is compiled.
async fn descriptions(pool: &PgPool) -> Outcome {
    for (join, wanted) in [("JOIN", [false, false, true]), ("FULL JOIN", [true; 3])] {
        let query = format!(
            "SELECT m.name, i.maker, i.note FROM maker m {join} item i ON i.maker = m.id LIMIT $1"
        );
        let described = pool.describe(&*query).await?;
        assert_eq!([0, 1, 2].map(|column| described.nullable(column) != Some(false)), wanted);
    }
    Ok(())
}

async fn run(url: &str, migrations: &Path) -> Outcome {
    assert!(!Postgres::database_exists(url).await?);
    Postgres::create_database(url).await?;
    let pool = &PgPool::connect(url).await?;
    let migrator = Migrator::new(migrations).await?;
    migrator.run(pool).await?;
    migrator.run(pool).await?;

    let mut txn = pool.begin().await?;
    let maker: i32 = query_scalar("INSERT INTO maker (name) VALUES ($1) RETURNING id")
        .bind("one")
        .fetch_one(&mut *txn)
        .await?;
    query("INSERT INTO item (maker) VALUES ($1)").bind(maker).execute(&mut *txn).await?;
    txn.commit().await?;
    types(pool).await?;
    descriptions(pool).await?;

    for (statement, kind, constraint) in [
        ("INSERT INTO maker (name) VALUES ('one')", ErrorKind::UniqueViolation, "maker_name_key"),
        ("DELETE FROM maker", ErrorKind::ForeignKeyViolation, "item_maker_fkey"),
        ("UPDATE item SET small = 0", ErrorKind::CheckViolation, "item_small_check"),
    ] {
        let error =
            query(statement).execute(pool).await.unwrap_err().into_database_error().unwrap();
        assert_eq!((error.kind(), error.constraint()), (kind, Some(constraint)));
    }

    let mut listener = PgListener::connect_with(pool).await?;
    listener.listen("news").await?;
    pool.execute("NOTIFY news, 'hello'").await?;
    assert_eq!(listener.recv().await?.payload(), "hello");
    drop(listener);

    migrator.undo(pool, 0).await?;
    let left: Vec<String> =
        query_scalar("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
            .fetch_all(pool)
            .await?;
    assert_eq!(left, ["_sqlx_migrations"]);
    pool.close().await;
    Postgres::force_drop_database(url).await?;
    println!("done");
    Ok(())
}

fn main() -> Outcome {
    let arguments = Vec::from_iter(std::env::args());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(run(&arguments[1], arguments[2].as_ref()))
}
