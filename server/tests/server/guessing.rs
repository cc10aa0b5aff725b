//! Wrong passwords are slowed down. The rules are tried with a clock of the test's own.

#[path = "../../src/turns.rs"]
mod turns;

use std::collections::BTreeSet;
use std::hash::{BuildHasherDefault, DefaultHasher};
use std::io::Read;
use std::net::{IpAddr, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use koda_server::{Options, Users};
use postgres::{Config, NoTls};
use rustix::net::{self, AddressFamily, SocketType};
use turns::{FREE_TRIES, LANES_OF_AN_ADDRESS, PACE, to_oust};

use crate::{Site, sqlstate};

type Turns = turns::Turns<BuildHasherDefault<DefaultHasher>>;

const NOW: Option<Duration> = Some(Duration::ZERO);

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// How many wrong passwords are checked at one moment, of those that are tried.
fn guess(turns: &mut Turns, now: Duration, tries: impl Iterator<Item = (IpAddr, String)>) -> u32 {
    let checked = tries.map(|(from, user)| {
        let ticket = turns.join(from, &user);
        let is_due = turns.wait(ticket, now) == NOW;
        turns.leave(ticket, is_due, now);
        u32::from(is_due)
    });
    checked.sum()
}

fn at_teller(from: &str) -> impl Iterator<Item = (IpAddr, String)> {
    std::iter::repeat_n((ip(from), "teller".into()), 100)
}

#[test]
fn parallel_tries_go_at_one_pace_and_in_order() {
    let mut turns = Turns::new(Default::default());
    let tickets = Vec::from_iter((0..40).map(|_| turns.join(ip("10.0.0.1"), "teller")));
    let mut now = Duration::ZERO;
    for (place, ticket) in tickets.iter().enumerate() {
        assert!(tickets[place + 1..].iter().all(|later| turns.wait(*later, now).is_none()));
        now += turns.wait(*ticket, now).unwrap();
        assert_eq!(now, PACE * (place as u32 + 1).saturating_sub(FREE_TRIES));
        turns.leave(*ticket, true, now);
    }
    // The right password waits once, costs nothing, and forgives nothing.
    for wait in [Some(PACE), NOW, NOW] {
        let ticket = turns.join(ip("10.0.0.1"), "teller");
        assert_eq!(turns.wait(ticket, now), wait);
        now += wait.unwrap();
        turns.leave(ticket, false, now);
    }
    assert_eq!(guess(&mut turns, now, at_teller("::ffff:10.0.0.1")), 1);
    assert_eq!(guess(&mut turns, now, at_teller("10.0.0.2")), FREE_TRIES);
    assert_eq!(guess(&mut turns, now + PACE * 1000, at_teller("10.0.0.1")), FREE_TRIES);
}

#[test]
fn more_names_or_addresses_of_one_network_gain_little_and_wipe_nothing() {
    let mut turns = Turns::new(Default::default());
    let now = Duration::ZERO;
    let spray = (0..5000).map(|n| (ip(&format!("2001:db8::{n:x}")), format!("user{n}")));
    assert_eq!(guess(&mut turns, now, spray), FREE_TRIES * LANES_OF_AN_ADDRESS as u32);
    let flood = (0..50_000_u32).map(|n| (IpAddr::from(n.to_be_bytes()), String::new()));
    guess(&mut turns, now, flood);
    assert_eq!(guess(&mut turns, now, at_teller("2001:db8::1")), 0);
    // Those that left without a turn have left no queue.
    assert_eq!(guess(&mut turns, now + PACE, at_teller("2001:db8::1")), 1);
}

#[test]
fn a_newcomer_ousts_whoever_has_most_places() {
    let [guesser, user] = [ip("10.0.0.1"), ip("10.0.0.2")];
    let mut strangers = [(guesser, false), (guesser, false), (guesser, false), (user, false)];
    assert_eq!([user, guesser].map(|from| to_oust(from, &strangers)), [Some(2), None]);
    strangers[1].1 = true;
    assert_eq!([user, guesser].map(|from| to_oust(from, &strangers)), [Some(1); 2]);
}

fn site() -> Site {
    let site = Site::with(Options::new().listen(([127, 0, 0, 1], 0).into()).max_connections(2));
    Users::of(&mut site.db.control()).add("teller", "right").unwrap();
    site
}

fn connect(site: &Site, user: &str, password: &str) -> Result<postgres::Client, postgres::Error> {
    let port = site.server.address().unwrap().port();
    Config::new().host("127.0.0.1").port(port).user(user).password(password).connect(NoTls)
}

#[test]
fn the_right_password_gets_in_among_wrong_ones() {
    let site = site();
    let began = Instant::now();
    let states = thread::scope(|scope| {
        let users = ["teller", "nobody"].repeat(FREE_TRIES as usize + 1).into_iter();
        let site = &site;
        let guess = |user| scope.spawn(move || sqlstate(connect(site, user, "wrong")));
        let guessers = Vec::from_iter(users.map(guess));
        connect(site, "teller", "right").unwrap();
        BTreeSet::from_iter(guessers.into_iter().map(|own| own.join().unwrap()))
    });
    assert_eq!(Vec::from_iter(states), ["28P01"]);
    // No machine is quick enough to fail this, if the last of them had to wait.
    assert!(began.elapsed() >= PACE);
}

#[test]
#[cfg(target_os = "linux")]
fn one_address_cannot_take_every_place() {
    let site = site();
    let from_elsewhere = |_| {
        let socket = net::socket(AddressFamily::INET, SocketType::STREAM, None).unwrap();
        net::bind(&socket, &std::net::SocketAddr::from(([127, 0, 0, 2], 0))).unwrap();
        net::connect(&socket, &site.server.address().unwrap()).unwrap();
        TcpStream::from(socket)
    };
    let mut silent = Vec::from_iter((0..2 + 64 + 1).map(from_elsewhere));
    let mut refusal = Vec::new();
    silent.pop().unwrap().read_to_end(&mut refusal).unwrap();
    assert!(String::from_utf8_lossy(&refusal).contains("53300"));
    connect(&site, "teller", "right").unwrap();
}
