//! Runs the service, and talks to it over loopback.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::thread;

use koda_kernel::Options;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};

struct Service {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    address: String,
}

impl Service {
    fn start(folder: &Path) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_koda-example-service"));
        let mut child =
            command.arg(folder).arg("127.0.0.1:0").stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines();
        let address = lines.next().unwrap().unwrap().strip_prefix("listening on ").unwrap().into();
        Self { child, lines, address }
    }

    /// Returns the status, and the body if that is JSON.
    fn ask(&self, method: &str, path: &str, body: &str) -> (u16, Value) {
        let mut stream = TcpStream::connect(&self.address).unwrap();
        let head = format!("content-type: application/json\r\ncontent-length: {}", body.len());
        let request = format!("{method} {path} HTTP/1.0\r\n{head}\r\n\r\n{body}");
        stream.write_all(request.as_bytes()).unwrap();
        let mut answer = String::new();
        stream.read_to_string(&mut answer).unwrap();
        let (head, body) = answer.split_once("\r\n\r\n").unwrap();
        let status = head.split(' ').nth(1).unwrap().parse().unwrap();
        (status, serde_json::from_str(body).unwrap_or_default())
    }

    fn place(&self, customer: &str) -> (u16, Value) {
        self.ask("POST", "/orders", &json!({ "customer": customer, "item": "tea" }).to_string())
    }

    /// The numbers of a customer's orders, once all of them are confirmed.
    fn confirmed(&self, customer: &str) -> BTreeSet<u64> {
        loop {
            let (_, orders) = self.ask("GET", &format!("/customers/{customer}/orders"), "");
            let orders = orders.as_object().unwrap();
            if orders.values().all(|order| order["is_confirmed"] == true) {
                return orders.keys().map(|number| number.parse().unwrap()).collect();
            }
        }
    }

    /// Returns whether it ended well, and the mail that it has sent.
    fn end(mut self, signal: Signal) -> (bool, Vec<String>) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        let mail = self.lines.by_ref().map(Result::unwrap).collect();
        (self.child.wait().unwrap().success(), mail)
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}

fn mail(customer: &str, number: u64) -> String {
    format!("mail to \"{customer}\": \"order {number} is for tea\"")
}

#[test]
fn it_serves_orders_mails_each_once_and_shuts_down_cleanly() {
    let folder = tempfile::tempdir().unwrap();
    let service = Service::start(folder.path());
    assert_eq!(["ada", "bob"].map(|name| service.place(name)), [(200, json!(1)), (200, json!(2))]);
    assert_eq!(service.ask("GET", "/orders/2", "").1["customer"], "bob");
    assert_eq!(service.ask("GET", "/orders/3", "").0, 404);
    assert_eq!(service.ask("POST", "/orders", "{}").0, 422);
    let (ended_well, mut sent) = service.end(Signal::TERM);
    assert!(ended_well);
    // This would fail if the database needed recovery.
    Options::new().read_only(true).open(&folder).unwrap();

    let service = Service::start(folder.path());
    assert_eq!(service.place("ada").1, 3);
    assert_eq!(service.place(&"x".repeat(2000)).0, 400);
    assert_eq!(service.confirmed("ada"), [1, 3].into());
    let (ended_well, more) = service.end(Signal::INT);
    sent.extend(more);
    assert!(ended_well);
    assert_eq!(sent, [mail("ada", 1), mail("bob", 2), mail("ada", 3)]);
}

#[test]
fn a_kill_loses_no_order_that_was_answered_and_no_mail() {
    let folder = tempfile::tempdir().unwrap();
    let service = Service::start(folder.path());
    let client = || [(); 10].map(|()| service.place("ada").1.as_u64().unwrap());
    let numbers = thread::scope(|scope| {
        let clients = [(); 8].map(|()| scope.spawn(client));
        BTreeSet::from_iter(clients.into_iter().flat_map(|client| client.join().unwrap()))
    });
    let (_, before) = service.end(Signal::KILL);

    let service = Service::start(folder.path());
    assert_eq!((service.confirmed("ada"), 80), (numbers.clone(), numbers.len()));
    let (_, after) = service.end(Signal::TERM);
    let expected = BTreeSet::from_iter(numbers.into_iter().map(|number| mail("ada", number)));
    assert_eq!(BTreeSet::from_iter(before.into_iter().chain(after)), expected);
}
