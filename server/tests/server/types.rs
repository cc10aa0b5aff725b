//! The binary forms of UUIDs, addresses, JSON and arrays.

use std::error::Error;
use std::net::IpAddr;

use bytes::BytesMut;
use postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use crate::{Site, sqlstate};

/// A value of any type, as it travels.
#[derive(Debug, PartialEq)]
struct Binary(Vec<u8>);

impl ToSql for Binary {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        out.extend_from_slice(&self.0);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

impl FromSql<'_> for Binary {
    fn from_sql(_: &Type, raw: &[u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(raw.into()))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

fn words(words: &[i32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

#[test]
fn each_type_travels_both_ways_in_binary() {
    let site = Site::new();
    let mut client = site.client();
    let cases: [(&str, Vec<u8>, &str); 9] = [
        ("uuid", (0..16).collect(), "00010203-0405-0607-0809-0a0b0c0d0e0f"),
        ("json", b"[1,2]".into(), "[1,2]"),
        ("jsonb", b"\x01[1, 2]".into(), "[1, 2]"),
        ("inet", vec![2, 8, 0, 4, 10, 0, 0, 1], "10.0.0.1/8"),
        ("cidr", vec![2, 8, 1, 4, 10, 0, 0, 0], "10.0.0.0/8"),
        ("\"char\"", b"r".into(), "r"),
        ("int[]", words(&[1, 1, 23, 2, 0, 4, 7, -1]), "[0:1]={7,NULL}"),
        ("text[]", words(&[0, 0, 25]), "{}"),
        ("oidvector", words(&[1, 0, 26, 2, 0, 4, 7, 4, 8]), "7 8"),
    ];
    for (ty, bytes, text) in cases {
        let sent = Binary(bytes);
        let row = client.query_one(&format!("SELECT $1::{ty}, $1::text"), &[&sent]).unwrap();
        assert_eq!((&row.get(0), row.get(1)), (&sent, text), "{ty}");
    }
    let address: IpAddr = "2001:db8::1".parse().unwrap();
    let sql = "SELECT array_agg(id), $2::inet[], $3::text[] FROM t WHERE id = ANY ($1)";
    let row =
        client.query_one(sql, &[&vec![1, 2], &vec![address], &vec![Some("a,b"), None]]).unwrap();
    assert_eq!(
        (row.get(0), row.get(1), row.get(2)),
        (vec![1], vec![address], vec![Some("a,b"), None])
    );
}

#[test]
fn a_malformed_binary_value_is_refused() {
    let site = Site::new();
    let mut client = site.client();
    let cases: [(&str, Vec<u8>, &str); 10] = [
        ("uuid", vec![0; 15], "22P03"),
        ("jsonb", b"\x02[]".into(), "22P03"),
        ("json", b"[".into(), "22P02"),
        ("inet", vec![2, 33, 0, 4, 10, 0, 0, 1], "22P03"),
        ("cidr", vec![2, 8, 1, 4, 10, 0, 0, 1], "22P02"),
        ("int[]", words(&[1, 0, 23, 2, 1, 4, 7]), "22P03"),
        ("int[]", words(&[1, 0, 23, i32::MAX, 1]), "54000"),
        ("int[]", words(&[1, 0, 23, 1, i32::MAX, 4, 7]), "54000"),
        ("int[]", words(&[1, 0, 700, 1, 1, 4, 7]), "42804"),
        ("int[]", words(&[2, 0, 23, 1, 1, 1, 1, 4, 7]), "0A000"),
    ];
    for (ty, bytes, expected) in cases {
        let outcome = client.query(&format!("SELECT $1::{ty}"), &[&Binary(bytes)]);
        assert_eq!(sqlstate(outcome), expected, "{ty}");
    }
}
