//! tokio-postgres, which sends every value in binary and leaves the types to the server.

use std::error::Error;
use std::io::{Read, Write};
use std::time::{Duration, SystemTime};

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres::{Config, NoTls};

use crate::{Site, sqlstate};

/// The 16-bit words of a type for which the driver has none in Rust.
#[derive(Debug, PartialEq)]
struct Words(Vec<u16>);

impl ToSql for Words {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend(self.0.iter().flat_map(|word| word.to_be_bytes()));
        Ok(IsNull::No)
    }

    fn accepts(ty: &Type) -> bool {
        [Type::NUMERIC, Type::DATE, Type::TIME, Type::TIMESTAMPTZ, Type::INTERVAL, Type::OID]
            .contains(ty)
    }

    to_sql_checked!();
}

impl FromSql<'_> for Words {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(raw.as_chunks().0.iter().map(|word| u16::from_be_bytes(*word)).collect()))
    }

    fn accepts(ty: &Type) -> bool {
        <Self as ToSql>::accepts(ty)
    }
}

#[test]
fn a_transaction_takes_parameters_of_every_type() {
    let site = Site::new();
    let run = async {
        let (mut client, connection) =
            Config::new().host_path(&site.folder).user("u").connect(NoTls).await?;
        tokio::spawn(connection);
        let txn = client.transaction().await?;
        txn.batch_execute(
            "CREATE TABLE every (a boolean, b smallint, c integer, d bigint, e real, f double precision, g text,
             h varchar(5), i char(3), j bytea, k timestamp, l date, m numeric(9,3), n integer)",
        )
        .await?;
        let time = SystemTime::UNIX_EPOCH + Duration::from_micros(86_400_000_001);
        let day = Words(vec![0, 31]);
        let price = Words(vec![3, 1, 0x4000, 3, 1, 2345, 6700]);
        let values: [&(dyn ToSql + Sync); 14] = [
            &true,
            &i16::MIN,
            &i32::MAX,
            &i64::MIN,
            &1.5f32,
            &-0.1f64,
            &"it's é",
            &"five5",
            &"c",
            &vec![0u8, 255],
            &time,
            &day,
            &price,
            &None::<i32>,
        ];
        let insert = "INSERT INTO every VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14)";
        assert_eq!(txn.execute(insert, &values).await?, 1);
        txn.commit().await?;

        let txn = client.transaction().await?;
        assert_eq!(
            txn.execute("DELETE FROM every WHERE k = $1 AND m = $2", &[&time, &price]).await?,
            1
        );
        txn.rollback().await?;
        let row = client.query_one("SELECT *, concat_ws('|', k, l, m) FROM every", &[]).await?;
        assert_eq!(
            (row.get(0), row.get(1), row.get(2), row.get(3)),
            (true, i16::MIN, i32::MAX, i64::MIN)
        );
        assert_eq!((row.get(4), row.get(5)), (1.5f32, -0.1f64));
        assert_eq!(
            (row.get(6), row.get(7), row.get(8), row.get(9)),
            ("it's é", "five5", "c  ", vec![0u8, 255])
        );
        assert_eq!(
            (row.get(10), row.get(11), row.get(12), row.get(13)),
            (time, day, price, None::<i32>)
        );
        assert_eq!(row.get::<_, &str>(14), "1970-01-02 00:00:00.000001|2000-02-01|-12345.670");
        Ok::<(), tokio_postgres::Error>(())
    };
    tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .unwrap()
        .block_on(run)
        .unwrap();
}

#[test]
fn numerics_have_the_binary_form_of_postgresql() {
    let site = Site::new();
    let mut client = site.client();
    for (text, words) in [
        ("0.00", vec![0, 0, 0, 2]),
        ("NaN", vec![0, 0, 0xc000, 0]),
        ("100000000", vec![1, 2, 0, 0, 1]),
        ("0.00001", vec![1, 0xfffe, 0, 5, 1000]),
        ("-10000.0001", vec![3, 1, 0x4000, 4, 1, 0, 1]),
        ("0.0000000000000000000000000001", vec![1, 0xfff9, 0, 28, 1]),
    ] {
        let words = Words(words);
        let row = client
            .query_one("SELECT $1::numeric::text, $2::text::numeric", &[&words, &text])
            .unwrap();
        assert_eq!((row.get(0), row.get(1)), (text, words));
    }
    for words in [vec![1, 0, 0, 0, 10_000], vec![2, 0, 0, 0, 1], vec![0, 0, 1, 0]] {
        assert_eq!(sqlstate(client.query("SELECT $1::numeric", &[&Words(words)])), "22P03");
    }
}

#[test]
fn times_and_oids_have_the_binary_form_of_postgresql_in_any_zone() {
    let site = Site::new();
    let mut client = site.client();
    client.batch_execute("SET TIME ZONE 'Asia/Tokyo'").unwrap();
    for (ty, text, words) in [
        ("timestamptz", "2000-01-01 09:00:00.000001+09", vec![0, 0, 0, 1]),
        ("timestamptz(3)", "2000-01-01 09:00:00.001+09", vec![0, 0, 0, 1000]),
        ("timestamptz", "infinity", vec![0x7fff, 0xffff, 0xffff, 0xffff]),
        ("date", "-infinity", vec![0x8000, 0]),
        ("time", "00:00:00.065536", vec![0, 0, 1, 0]),
        ("interval", "1 year 2 days 00:00:00.000003", vec![0, 0, 0, 3, 0, 2, 0, 12]),
        ("oid", "4294967294", vec![0xffff, 0xfffe]),
    ] {
        let words = Words(words);
        let both = format!("SELECT $1::{ty}::text, $2::text::{ty}");
        let row = client.query_one(&both, &[&words, &text]).unwrap();
        assert_eq!((row.get(0), row.get(1)), (text, words));
    }
}

#[test]
fn a_stale_statement_is_told_from_other_refusals() {
    let site = Site::new();
    let mut client = site.client();
    let statement = client.prepare("SELECT * FROM t").unwrap();
    client.query(&statement, &[]).unwrap();
    site.raw().query("ALTER TABLE t ADD COLUMN more text");
    let refusals = [client.query(&statement, &[]), client.query("SELECT '1'::money", &[])];
    let [stale, other] = refusals.map(|own| own.unwrap_err().as_db_error().unwrap().clone());
    assert_eq!((stale.code().code(), stale.routine()), ("0A000", Some("RevalidateCachedQuery")));
    assert_eq!((other.code().code(), other.routine()), ("0A000", None));
}

#[test]
fn copy_and_portals_work_through_the_driver() {
    let site = Site::new();
    let mut client = site.client();
    let mut copied = String::new();
    let mut writer = client.copy_in("COPY t FROM STDIN").unwrap();
    writer.write_all(b"2\t5\n3\t\\N\n").unwrap();
    assert_eq!(writer.finish().unwrap(), 2);
    client.copy_out("COPY t TO STDOUT (FORMAT csv)").unwrap().read_to_string(&mut copied).unwrap();
    assert_eq!(copied, "1,0\n2,5\n3,\n");

    let mut txn = client.transaction().unwrap();
    let portal = txn.bind("SELECT id FROM t WHERE id >= $1", &[&1]).unwrap();
    assert_eq!([(); 3].map(|()| txn.query_portal(&portal, 2).unwrap().len()), [2, 1, 0]);
    assert_eq!(sqlstate(txn.execute("SELECT $1::text", &[&"a\0b"])), "22021");
}
